#include <aofkit/archive/replica/full_sync_gate.h>
#include <aofkit/archive/replica/handshake.h>
#include <aofkit/core/text.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

struct Gate {
  void fail_a_sync(ByteCount lacked_room_for = 0) {
    gate.note_begun("primary");
    gate.note_ended(lacked_room_for);
  }
  [[nodiscard]] bool is_open() const { return gate.obstacle(outlook).empty(); }

  FakeClock clock;
  FullSyncGate gate{clock};
  SyncOutlook outlook{SyncOutlook::Kind::full, "primary", kGiB, kMiB};
};

}  // namespace

TEST_CASE_FIXTURE(Gate, "no full sync is asked for that the disk has no room for") {
  outlook.dataset_memory = 4 * kGiB;
  CHECK(contains(gate.obstacle(outlook), "too little space"));
  outlook.kind = SyncOutlook::Kind::partial;
  CHECK(is_open());
}

TEST_CASE_FIXTURE(Gate, "a snapshot that did not fit is not asked for again until it would") {
  fail_a_sync(kGiB);
  clock.advance(24h);
  CHECK_FALSE(is_open());
  outlook.free_space = 2 * kGiB;
  CHECK(is_open());
}

TEST_CASE_FIXTURE(Gate, "failed full syncs wait minutes, from the second on") {
  for (const int minutes : {0, 1, 2, 4, 8, 16, 32, 60, 60}) {
    fail_a_sync();
    clock.step(24h);
    clock.advance(minutes * 1min - 1ms);
    CHECK(is_open() == (minutes == 0));
    clock.advance(1ms);
    CHECK(is_open());
  }
}

TEST_CASE_FIXTURE(Gate,
                  "a full sync whose stream ends soon has failed, and one that lasts has not") {
  for (const Duration lasts : {10min, 10min, 1min, 0min}) {
    CHECK(is_open());
    gate.note_begun("primary");
    gate.note_streaming();
    clock.advance(lasts);
    gate.note_streaming();
    gate.note_ended();
  }
  CHECK_FALSE(is_open());
  outlook = {SyncOutlook::Kind::unknown};
  CHECK_FALSE(is_open());
}

TEST_CASE("the primary's backlog says whether a sync will be partial") {
  const ServerInfo primary{
      "master_replid:new\nmaster_replid2:old\nsecond_repl_offset:151\nrepl_backlog_active:1\n"
      "repl_backlog_first_byte_offset:101\nrepl_backlog_histlen:100\n"};
  const auto is_partial = [&primary](const char* id, std::uint64_t offset) {
    return outlook_for(primary, ReplicationPosition{id, StreamOffset{offset}}).kind ==
           SyncOutlook::Kind::partial;
  };
  CHECK(is_partial("new", 100));
  CHECK(is_partial("new", 200));
  CHECK(is_partial("old", 150));
  CHECK_FALSE(is_partial("new", 99));
  CHECK_FALSE(is_partial("new", 201));
  CHECK_FALSE(is_partial("old", 151));
  CHECK_FALSE(is_partial("other", 150));
}

}  // namespace aofkit::testing
