#pragma once

#include <aofkit/aofdir/io/job_slot.h>
#include <aofkit/aofdir/server/client.h>
#include <aofkit/archive/replica/primary_board.h>
#include <aofkit/archive/writer/archive_writer.h>

namespace aofkit {

/// Picks the server that each connection of a replica source goes to: the board's primary or, for
/// a full sync, one of its replicas. All calls are from the source's thread.
class ServerChoice {
 public:
  /// Without a board it is always `fixed`. What is pointed to must outlive it.
  ServerChoice(Endpoint fixed, PrimaryBoard* board, JobSlot* full_syncs, const Clock& clock);

  /// Takes up the board's newest term. Returns whether it is a new one.
  bool refresh();
  [[nodiscard]] const std::stop_token& term_ended() const { return term_.ended; }
  /// Throws while none is known.
  [[nodiscard]] const Endpoint& primary() const;
  /// Throws if a server from the board is not the primary that it was said to be.
  void require_role(Client& server, const std::optional<ServerInfo>& info) const;

  /// Keeps the seconds in which a deposed primary was archived out of the window.
  void disown_deposed(ArchiveWriter& archive);

  /// Whether a full sync may start now. If not, `await_turn` waits until it may.
  bool has_turn();
  void await_turn(const std::stop_token& stop);
  void end_turn() { turn_.reset(); }

  /// A replica of that primary which has all but the last moment of its stream, if there is one.
  std::optional<Client> replica_for_full_sync(const ServerInfo& primary, Duration timeout);
  /// While that replica streams: whether it is time to go back to the primary.
  bool is_done_with_replica(ArchiveWriter& archive);
  /// The primary streams, so a replica may be tried again next time.
  void note_primary_streams() { has_tried_replica_ = false; }

 private:
  PrimaryBoard* board_;
  JobSlot* full_syncs_;
  const Clock& clock_;
  PrimaryBoard::Term term_;
  JobSlot::Lease turn_;
  bool has_tried_replica_ = false;
  std::optional<Duration> on_replica_since_;
  Duration next_look_{};
};

}  // namespace aofkit
