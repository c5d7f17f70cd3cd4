#include <aofkit/aofdir/locate/view_cache.h>

#include "tests/archive/stage.h"

namespace aofkit::testing {

TEST_CASE_FIXTURE(Stage, "a cached view follows growth cheaply, and a new manifest at once") {
  put_parts(files, "", std::vector<std::string>(200));
  ViewCache cache{files, clock};
  const auto look_later = [&]() -> const View& {
    clock.advance(1s);
    files.inject(std::nullopt);
    return cache.refresh(here());
  };
  for (int settling = 0; settling < 4; ++settling) look_later();
  write(200, "INCR n");
  CHECK(look_later().parts.back().size() == commands("INCR n").size());
  CHECK_FALSE(cache.has_news());
  CHECK(files.operations().size() <= 3);

  write(7, "INCR n");
  clock.advance(201 * 30ms);
  CHECK(look_later().parts.at(7).size() == commands("INCR n").size());

  set_manifest(1, {1, 2});
  CHECK(look_later().parts.size() == 3);
  CHECK(cache.has_news());
}

}  // namespace aofkit::testing
