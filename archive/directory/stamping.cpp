#include <algorithm>

#include <aofkit/archive/directory/stamping.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

// How long a server may hold a stamped command back before it writes it.
constexpr auto kServerStampSlack = 2s;

bool is_in_the_future(UnixTime stamp, UnixTime now) { return stamp > now + 1s; }

bool vouches_for(std::optional<UnixTime> stamp, UnixTime time) {
  return stamp && *stamp + kServerStampSlack >= time;
}

bool has_credible_stamps(const BatchTimes& batch) {
  return !batch.stamps_fall && !is_in_the_future(batch.stamps->to, batch.now) &&
         (batch.is_backlog || vouches_for(batch.stamps->from, batch.known));
}

/// No stamp in the batch: the one that it carries on from may still cover it.
Stamping without_own_stamps(const BatchTimes& batch) {
  if (!batch.starts_unstamped) return {};
  if (vouches_for(batch.carried, batch.written_at)) return {.opening = batch.carried};
  Stamping stamping{.opening = batch.written_at};
  if (batch.was_away) stamping.gap = {batch.known, batch.written_at - 1s};
  return stamping;
}

/// With stamps from 105 to 107, known at 100 and written at 120: commands before the first stamp
/// leave 100 to 104 in doubt, and a last stamp that is too old for the last write 108 to 119.
Stamping with_own_stamps(const BatchTimes& batch) {
  const bool head_is_stamped = !batch.starts_unstamped || vouches_for(batch.carried, batch.known);
  const bool end_is_stamped = vouches_for(batch.stamps->to, batch.written_at);
  Stamping stamping;
  if (batch.starts_unstamped) {
    stamping.opening = head_is_stamped ? batch.carried : batch.stamps->from;
  }
  if (batch.was_away && !(head_is_stamped && end_is_stamped)) {
    stamping.gap = {head_is_stamped ? std::max(batch.known, batch.stamps->to + 1s) : batch.known,
                    (end_is_stamped ? batch.stamps->from : batch.written_at) - 1s};
  }
  return stamping;
}

}  // namespace

Stamping stamping_for(BatchTimes batch) {
  // After a step back a server stamps nothing until its clock has caught up with its last stamp.
  if (batch.carried && is_in_the_future(*batch.carried, batch.now)) batch.carried.reset();
  const bool drops = batch.stamps && !has_credible_stamps(batch);
  if (drops) {
    batch.starts_unstamped = true;
    batch.carried.reset();
  }
  Stamping stamping = batch.stamps && !drops ? with_own_stamps(batch) : without_own_stamps(batch);
  stamping.drops_server_stamps = drops;
  if (stamping.gap && stamping.gap->from > stamping.gap->to) stamping.gap.reset();
  return stamping;
}

}  // namespace aofkit
