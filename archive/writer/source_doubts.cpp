#include <aofkit/archive/writer/source_doubts.h>

namespace aofkit {

void SourceDoubts::expect_reports() {
  state_.update([](State& state) { state.is_awaited = true; });
}

void SourceDoubts::report(const std::optional<Doubt>& doubt) {
  state_.update([&doubt](State& state) {
    state.is_awaited = false;
    state.current = doubt;
    if (!state.unrecorded) state.unrecorded = doubt;
  });
}

void SourceDoubts::report_stall(const std::optional<Doubt>& doubt) {
  state_.update([&doubt](State& state) {
    state.stall = doubt;
    if (doubt && (!state.unrecorded || doubt->since < state.unrecorded->since)) {
      state.unrecorded = doubt;
    }
  });
}

std::string SourceDoubts::reason() const {
  const State state = state_.get();
  return state.current.value_or(state.stall.value_or(Doubt{})).reason;
}

void SourceDoubts::apply_to(ArchiveWriter& archive) {
  if (!archive.directory().manifest().base) return;
  const State seen = state_.get();
  if (seen.unrecorded) {
    archive.suspend_window(seen.unrecorded->since, seen.unrecorded->reason);
    state_.update([](State& state) { state.unrecorded = state.current; });
  }
  if (!seen.current && !seen.stall && !seen.is_awaited) archive.resume_window();
}

}  // namespace aofkit
