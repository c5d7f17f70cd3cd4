#include <aofkit/aofdir/server/standing.h>

#include "tests/support/testing.h"

namespace aofkit::testing {

TEST_CASE("an address needs no scheme") {
  CHECK(parse_url("10.0.0.5:7000").label() == "redis://10.0.0.5:7000");
  CHECK(parse_url("cache 7000").label() == "redis://cache:7000");
  CHECK(parse_url("[::1]:7000").label() == "redis://[::1]:7000");
  CHECK(throws(ErrorKind::usage, "port", [] { parse_url("cache:http"); }));
  CHECK(throws(ErrorKind::usage, "HOST:PORT", [] { parse_url("/var/lib/redis"); }));
}

TEST_CASE("a cluster node is in the minority when it reaches no more than half of the primaries") {
  const auto is_cut_off = [](const std::string& second, const std::string& third) {
    return is_in_the_minority("a :1@2 myself,master - 0 0 1 connected 0-9\nb :3@4 " + second +
                              " - 0 0 2 connected 10-19\nc :5@6 " + third +
                              " - 0 0 3 connected 20-29\nd :7@8 slave a 0 0 1 connected\n");
  };
  CHECK_FALSE(is_cut_off("master", "master,fail"));
  CHECK(is_cut_off("master,fail?", "master,fail"));
}

}  // namespace aofkit::testing
