#include <aofkit/aofdir/locate/remedy.h>

#include "tests/support/testing.h"

namespace aofkit::testing {

TEST_CASE("a remedy names the AOF as the user did, in words that a shell takes as they are") {
  const Location location = location_in("/my data", {"log.aof", ""});
  CHECK(Remedy{Cure::cut, location}.text() ==
        "aofctl repair '/my data' --appendfilename log.aof --cut");
  CHECK(Remedy{Cure::restore_to, here(), "100"}.text() == "aofctl restore /data DEST --to 100");
  CHECK(Remedy{Cure::check, Operand{"/a;b"}}.text() == "aofctl check '/a;b'");
  CHECK(Remedy{Cure::check_target}.text() == "aofctl check --target");
}

}  // namespace aofkit::testing
