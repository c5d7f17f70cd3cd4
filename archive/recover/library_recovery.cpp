#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/archive/recover/library_recovery.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {

LibraryRecovery::LibraryRecovery(LiveServer& server, const Libraries& wanted, bool replaces) {
  if (!wanted.empty() && !server.tells_deadlines()) {
    throw Error(ErrorKind::refused, "the server is older than Redis 7.0, and so has no functions",
                {.advice = "leave --functions out"});
  }
  std::vector<Libraries> live;
  for (const LivePrimary& primary : server.primaries()) {
    live.push_back(server.libraries_of(primary));
  }
  for (const auto& [name, source] : wanted) {
    std::set<std::string> others;
    bool is_missing = false;
    for (const Libraries& libraries : live) {
      const auto found = libraries.find(name);
      is_missing = is_missing || found == libraries.end();
      if (found != libraries.end() && found->second != source) others.insert(found->second);
    }
    // A file can save only one version of a library.
    if (others.size() > (replaces ? 1 : 0)) {
      left_alone_.push_back(config_word(name));
    } else if (is_missing || !others.empty()) {
      if (!others.empty()) replaced_[name] = *others.begin();
      to_load_[name] = source;
    }
  }
}

Plan LibraryRecovery::plan() const {
  Plan plan;
  for (const auto& library : to_load_) {
    plan.steps.push_back(fmt::format("{} the function library {}",
                                     replaced_.contains(library.first) ? "replace" : "load",
                                     config_word(library.first)));
  }
  if (!left_alone_.empty()) {
    plan.warnings.push_back(
        fmt::format("function libraries left as they are, since the live ones are different: {}; "
                    "--replace replaces one that all primaries have alike",
                    fmt::join(left_alone_, ", ")));
  }
  return plan;
}

void LibraryRecovery::save(SavedValues& saved) const {
  for (const auto& library : replaced_) saved.add_library(library.second);
}

void LibraryRecovery::write(LiveServer& server, KeyCount& conflicts, KeyCount& failed) {
  for (const LivePrimary& primary : server.primaries()) {
    const Libraries live = server.libraries_of(primary);
    std::erase_if(to_load_, [&](const auto& library) {
      const std::string& name = library.first;
      const auto found = live.find(name);
      const bool is_there = found != live.end();
      if (is_there && found->second == library.second) return false;
      if (is_there && (!replaced_.contains(name) || replaced_.at(name) != found->second)) {
        conflicts.add(Db{0}, name, "a function library, which a client has just changed");
        return true;
      }
      const Reply reply = server.pipeline().ask(
          primary.place(), Db{0},
          {"", is_there ? encode_command({"FUNCTION", "LOAD", "REPLACE", library.second})
                        : encode_command({"FUNCTION", "LOAD", library.second})});
      if (reply.is_error) failed.add(Db{0}, name, "a function library: " + reply.text);
      return reply.is_error;
    });
  }
}

}  // namespace aofkit
