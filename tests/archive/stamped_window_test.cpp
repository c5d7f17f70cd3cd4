#include <aofkit/archive/restore/stamp_order.h>
#include <aofkit/archive/timeline/stamped_window.h>

#include "tests/support/seconds.h"
#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

PartTimes snapshot_of(int created) {
  return {.kind = PartTimes::Kind::snapshot, .created = unix_time(created)};
}

PartTimes stamped_incr(int first, int last) {
  return {.opens_with_stamp = true, .first_stamp = unix_time(first), .last_stamp = unix_time(last)};
}

/// Commands precede its first stamp.
PartTimes late_stamped_incr(int first, int last) {
  return {.first_stamp = unix_time(first), .last_stamp = unix_time(last)};
}

PartTimes unstamped_incr(int modified) { return {.modified = unix_time(modified)}; }

struct WindowCase {
  const char* name;
  std::vector<PartTimes> parts;
  int last_before;  ///< 0 for none.
  const char* window;
  bool ends_unstamped = false;
};

}  // namespace

TEST_CASE("a generation's window is what its stamps vouch for") {
  const PartTimes single_file{.kind = PartTimes::Kind::preamble_and_commands,
                              .created = unix_time(100),
                              .opens_with_stamp = true,
                              .last_stamp = unix_time(130)};
  const std::vector<WindowCase> cases{
      {"stamped from the base on", {snapshot_of(100), stamped_incr(105, 130)}, 0, "[100 130]"},
      {"over two incrs",
       {snapshot_of(100), stamped_incr(105, 110), stamped_incr(120, 130)},
       0,
       "[100 130]"},
      {"a base alone", {snapshot_of(100)}, 0, ""},
      {"never stamped", {snapshot_of(100), unstamped_incr(130)}, 0, ""},
      {"stamps switched on later", {snapshot_of(100), late_stamped_incr(120, 130)}, 0, "[120 130]"},
      {"stamps switched off later",
       {snapshot_of(100), stamped_incr(105, 110), unstamped_incr(130)},
       0,
       "[100 110]",
       true},
      {"the next incr began in a stamped second",
       {snapshot_of(100), stamped_incr(105, 110), late_stamped_incr(111, 130)},
       0,
       "[100 130]"},
      {"the next incr holds only that second",
       {snapshot_of(100), stamped_incr(105, 110), unstamped_incr(110)},
       0,
       "[100 110]"},
      {"the rewrite began in a stamped second",
       {snapshot_of(100), late_stamped_incr(101, 130)},
       100,
       "[100 130]"},
      {"the last stamp is from long before the rewrite",
       {snapshot_of(100), late_stamped_incr(120, 130)},
       50,
       "[120 130]"},
      {"a single file with a preamble", {single_file}, 0, "[100 130]"},
  };
  for (const WindowCase& row : cases) {
    INFO(std::string{row.name});
    const StampedWindow found = stamped_window(
        row.parts, row.last_before > 0 ? std::optional{unix_time(row.last_before)} : std::nullopt);
    CHECK(text_of(found.seconds) == row.window);
    CHECK(found.ends_unstamped == row.ends_unstamped);
  }
}

TEST_CASE("a second is in doubt where the stamps show that the clock stepped over it") {
  const auto is_in_doubt = [](int target, std::initializer_list<int> stamps) {
    StampOrder order{unix_time(target)};
    for (const int stamp : stamps) order.add(unix_time(stamp), unix_time(200));
    return order.is_in_doubt();
  };
  CHECK_FALSE(is_in_doubt(140, {100, 130, 160}));
  CHECK(is_in_doubt(140, {100, 160, 130}));
  CHECK_FALSE(is_in_doubt(120, {100, 160, 130}));
  CHECK(is_in_doubt(140, {100, 90'000}));
  CHECK_FALSE(is_in_doubt(100, {100, 90'000}));
}

}  // namespace aofkit::testing
