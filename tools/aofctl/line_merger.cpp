#include "tools/aofctl/line_merger.h"

#include <set>
#include <vector>

#include <aofkit/core/error.h>

#include "tools/cli/process.h"

namespace aofkit::cli {

void LineMerger::close_run() {
  if (runs_ == 0) return;
  out_.close();
  if (!out_) {
    throw Error(ErrorKind::failed, "cannot be written",
                {.file = path_of(runs_ - 1), .advice = "point TMPDIR at a disk with room"});
  }
}

Sink LineMerger::next_run() {
  close_run();
  out_.open(path_of(runs_++).string(), std::ios::binary);
  return [this](std::string_view bytes) { out_ << bytes; };
}

void LineMerger::merge_into(const Sink& sink) {
  close_run();
  std::vector<std::ifstream> runs(runs_);
  std::vector<std::string> heads(runs_);
  std::set<std::pair<std::string_view, std::size_t>> order;
  const auto advance = [&](std::size_t run) {
    if (std::getline(runs[run], heads[run])) {
      order.emplace(std::string_view{heads[run] += '\n'}.substr(0, key_size_), run);
    } else if (!runs[run].eof()) {
      throw Error(ErrorKind::failed, "cannot be read", {.file = path_of(run)});
    }
  };
  for (std::size_t run = 0; run < runs_; ++run) {
    runs[run].open(path_of(run).string(), std::ios::binary);
    advance(run);
  }
  while (!order.empty()) {
    throw_if_interrupted();
    const std::size_t run = order.extract(order.begin()).value().second;
    sink(heads[run]);
    advance(run);
  }
}

}  // namespace aofkit::cli
