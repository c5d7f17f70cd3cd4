#include <utility>

#include <aofkit/archive/replica/primary_board.h>

namespace aofkit {

bool PrimaryBoard::post(const Endpoint& primary, std::vector<Endpoint> replicas) {
  std::optional<std::stop_source> ended;
  state_.update([&](State& state) {
    if (!state.primary || state.primary->host != primary.host ||
        state.primary->port != primary.port) {
      ended = std::exchange(state.term, {});
      if (state.primary && !state.deposed_since) state.deposed_since = state.confirmed;
    }
    state.primary = primary;
    state.replicas = std::move(replicas);
  });
  if (ended) ended->request_stop();
  return ended.has_value();
}

void PrimaryBoard::confirm(Duration uptime) {
  state_.update([uptime](State& state) {
    state.confirmed = std::max(state.confirmed, std::optional{uptime});
  });
}

void PrimaryBoard::set_problem(std::string problem) {
  state_.update([&problem](State& state) { state.problem = std::move(problem); });
}

void PrimaryBoard::set_doubt(std::string reason) {
  state_.update([&reason](State& state) { state.doubt = std::move(reason); });
}

std::optional<Doubt> PrimaryBoard::doubt() const {
  std::optional<Doubt> doubt;
  state_.update([&doubt](const State& state) {
    if (!state.doubt.empty()) doubt = {state.doubt, state.confirmed};
  });
  return doubt;
}

PrimaryBoard::Term PrimaryBoard::term() const {
  State state = state_.get();
  return {std::move(state.primary), std::move(state.replicas), state.term.get_token()};
}

void PrimaryBoard::note_recorded(Duration deposed_since) {
  state_.update([deposed_since](State& state) {
    if (state.deposed_since == deposed_since) state.deposed_since.reset();
  });
}

void PrimaryBoard::report(std::string_view position) {
  position_.update([position](std::string& text) { text = position; });
}

std::optional<ReplicationPosition> PrimaryBoard::position() const {
  return ReplicationPosition::parse(position_.get());
}

}  // namespace aofkit
