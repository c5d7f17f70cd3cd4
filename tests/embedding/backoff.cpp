// Prints the minutes to wait after each of ten failed rewrites.

#include <iostream>

#include <aofkit/rewrite/backoff.h>
#include <aofkit/rewrite/trigger.h>

int main() {
  const aofkit::RewriteTrigger trigger;
  aofkit::Backoff backoff{aofkit::wall_clock()};
  const auto should_start = [&] {
    return trigger.fires(200 * aofkit::kMiB, 80 * aofkit::kMiB) && backoff.allows_try();
  };

  for (int failures = 1; failures <= 10; ++failures) {
    backoff.record_failure();
    std::cout << backoff.delay() / std::chrono::minutes{1} << ' ';
  }
  std::cout << (should_start() ? "start " : "wait ");
  backoff.record_success();
  std::cout << (should_start() ? "start" : "wait") << '\n';
}
