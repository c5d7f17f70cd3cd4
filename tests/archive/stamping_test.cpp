#include <aofkit/archive/directory/stamping.h>

#include "tests/support/seconds.h"
#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

struct StampingCase {
  const char* name;
  BatchTimes batch;
  int opening;  ///< 0 for none.
  const char* gap;
  bool drops_server_stamps = false;
};

/// aofd last looked at 100, and finds at 120 a file that was written just then.
BatchTimes after_absence(BatchTimes batch) {
  batch.known = unix_time(100);
  batch.written_at = batch.now = unix_time(120);
  batch.was_away = true;
  return batch;
}

BatchTimes while_watching(BatchTimes batch) {
  batch.known = batch.written_at = batch.now = unix_time(100);
  return batch;
}

BatchTimes stamped(int first, int last) {
  return {.starts_unstamped = false, .stamps = seconds(first, last)};
}

}  // namespace

TEST_CASE("a batch gets the time that can be vouched for, and a gap where none can") {
  const std::vector<StampingCase> cases{
      {"unstamped, seen at once", while_watching({}), 100, ""},
      {"unstamped, found later", after_absence({}), 120, "[100 119]"},
      {"under a recent stamp", while_watching({.carried = unix_time(99)}), 99, ""},
      {"under a stamp that is too old", while_watching({.carried = unix_time(90)}), 100, ""},
      {"under a stamp from before a step back", while_watching({.carried = unix_time(900)}), 100,
       ""},
      {"stamped, seen at once", while_watching(stamped(100, 100)), 0, ""},
      {"stamped throughout an absence", after_absence(stamped(105, 119)), 0, ""},
      {"stamps begin during an absence", after_absence({.stamps = seconds(105, 119)}), 105,
       "[100 104]"},
      {"stamps go on from the last batch",
       after_absence({.stamps = seconds(105, 119), .carried = unix_time(100)}), 100, ""},
      {"stamps end during an absence", after_absence(stamped(105, 107)), 0, "[108 119]"},
      {"stamps begin and end during an absence", after_absence({.stamps = seconds(105, 107)}), 105,
       "[100 119]"},
      {"the server's clock is ahead", while_watching(stamped(160, 160)), 100, "", true},
      {"the server's clock is behind", while_watching(stamped(40, 40)), 100, "", true},
      {"the server's clock fell back during an absence",
       after_absence({.starts_unstamped = false, .stamps = seconds(105, 110), .stamps_fall = true}),
       120, "[100 119]", true},
      {"old stamps in the first copy",
       while_watching({.starts_unstamped = false, .stamps = seconds(40, 99), .is_backlog = true}),
       0, ""},
  };
  for (const StampingCase& row : cases) {
    INFO(std::string{row.name});
    const Stamping stamping = stamping_for(row.batch);
    CHECK(unix_seconds(stamping.opening.value_or(UnixTime{})) == row.opening);
    CHECK(text_of(stamping.gap) == row.gap);
    CHECK(stamping.drops_server_stamps == row.drops_server_stamps);
  }
}

}  // namespace aofkit::testing
