#include <aofkit/aofdir/write/expiry.h>
#include <aofkit/core/text.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

/// At the Unix time of 1 second.
std::string logged_form(std::string_view command) {
  std::string out;
  append_with_absolute_expiry(out, split(command, ' '), unix_time(1));
  return out;
}

}  // namespace

TEST_CASE("every countdown is logged as a deadline") {
  for (const auto& form : std::vector<std::pair<std::string, std::string>>{
           {"SETEX k 2 v", "SET k v PXAT 3000"},
           {"EXPIRE k -5", "PEXPIREAT k 0"},
           {"RESTORE k 500 bytes REPLACE", "RESTORE k 1500 bytes REPLACE ABSTTL"},
           {"RESTORE-ASKING k 500 bytes", "RESTORE-ASKING k 1500 bytes ABSTTL"},
           {"HEXPIRE k 2 GT FIELDS 1 f", "HPEXPIREAT k 3000 GT FIELDS 1 f"},
           {"hpexpire k 2 FIELDS 1 f", "HPEXPIREAT k 1002 FIELDS 1 f"},
           {"HGETEX k EX 2 FIELDS 1 f", "HPEXPIREAT k 3000 FIELDS 1 f"},
           {"HGETEX k FIELDS 1 ex PX 2", "HPEXPIREAT k 1002 FIELDS 1 ex"},
           {"HSETEX k FNX EX 2 FIELDS 1 f v", "HSETEX k FNX PXAT 3000 FIELDS 1 f v"},
           {"MSETEX 2 a ex b px NX PX 2", "MSETEX 2 a ex b px NX PXAT 1002"},
           {"INCREX k BYINT 5 EX 2", "INCREX k BYINT 5 PXAT 3000"},
           {"SET k v IFEQ ex PX 2", "SET k v IFEQ ex PXAT 1002"}}) {
    CHECK(logged_form(form.first) == commands(form.second));
  }
}

TEST_CASE("what only looks like a countdown is logged as it is") {
  for (const char* command :
       {"RESTORE k 0 bytes", "RESTORE k 500 bytes ABSTTL", "SET k ex", "SET k v IFEQ ex GET",
        "HSETEX k FIELDS 1 ex 5", "HGETEX k FIELDS 2 ex 5", "MSETEX 1 ex 5", "RPUSH k ex 5"}) {
    CHECK(logged_form(command) == commands(command));
  }
}

}  // namespace aofkit::testing
