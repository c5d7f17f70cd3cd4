#include <thread>

#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/rewrite/live.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

[[noreturn]] void not_the_owner(const Location& location, std::string_view why) {
  throw Error(
      ErrorKind::refused, fmt::format("that server is not this directory's owner: {}", why),
      {.file = location.aof_dir, .advice = "give --redis the URL of the server that writes here"});
}

/// Returns whether the settings prove it to be the same directory.
bool compare_settings(Client& client, FileSystem& files, const Location& location) {
  const auto name = client.config("appendfilename");
  if (name && *name != location.name) {
    not_the_owner(location, "its appendfilename is " + config_word(*name));
  }
  const auto dir = client.config("dir");
  const auto folder = client.config("appenddirname");
  if (!dir || !folder) return false;
  const Path theirs = Path{*dir} / *folder;
  const auto seen_from_here = files.info(theirs);
  const auto ours = files.info(location.aof_dir);
  if (seen_from_here && ours && seen_from_here->id != ours->id) {
    not_the_owner(location, fmt::format("it writes in {}", theirs));
  }
  return seen_from_here && ours;
}

bool sizes_agree(Client& client, FileSystem& files, const Location& location) {
  const View before = View::pin(files, location);
  const ServerInfo info = client.info("persistence");
  auto size = static_cast<ByteCount>(info.number("aof_current_size"));
  // A server does not count the empty base that it makes at its very first start.
  if (!info.flag("aof_base_size")) size += before.base_size();
  return total_size(before.parts) <= size && size <= total_size(View::pin(files, location).parts);
}

ServerInfo wait_until_idle(Client& client, const Progress& progress) {
  for (Duration pause = 5ms;; pause = std::min<Duration>(pause * 2, 200ms)) {
    ServerInfo info = client.info("persistence");
    if (!info.is_rewriting() && !info.flag("loading")) return info;
    if (progress) progress(0, 0);
    std::this_thread::sleep_for(pause);
  }
}

}  // namespace

std::optional<std::string> ask_for_rewrite(Client& client) {
  const Reply reply = client.call({"BGREWRITEAOF"});
  if (!reply.is_error || contains(reply.text, "already in progress")) return std::nullopt;
  return printable(reply.text);
}

void require_owner(Client& client, FileSystem& files, const Location& location) {
  if (!client.info("persistence").flag("aof_enabled")) {
    not_the_owner(location, "it runs with 'appendonly no'");
  }
  const bool is_same_path = compare_settings(client, files, location);
  // A rewrite that ends between the readings spoils one try.
  for (int tries = 0; tries < 5; ++tries) {
    const View view = View::pin(files, location);
    const bool has_writer =
        !view.parts.empty() && files.is_open(view.parts.back().path, Access::write) != Answer::no;
    if (has_writer && sizes_agree(client, files, location)) return;
    // Another host can have the same path; a process that works in this very folder cannot.
    const std::int64_t id = is_same_path ? client.info("server").number("process_id") : 0;
    for (const Process& process : files.processes_in(location.dir)) {
      if (process.id == id) return;
    }
    std::this_thread::sleep_for(20ms);
  }
  not_the_owner(location, "its AOF is not the size of these files, or nothing has them open");
}

Plan rewrite_live(const Endpoint& server, FileSystem& files, const Location& location, bool dry_run,
                  const Progress& progress) {
  const Location whole = location.whole_aof();
  // A large server does not answer while it forks.
  Client client{server, 30s};
  if (!dry_run) wait_until_idle(client, progress);
  require_owner(client, files, whole);
  Plan plan{{fmt::format("ask {} to rewrite, and wait for the outcome", server.label())}};
  if (dry_run) return plan;

  const auto old_base = View::pin(files, whole).manifest.base;
  if (const auto refusal = ask_for_rewrite(client)) {
    client.connection().fail("the rewrite could not start: " + *refusal);
  }
  wait_until_idle(client, progress);
  if (View::pin(files, whole).manifest.base == old_base) {
    throw Error(
        ErrorKind::failed, "the server's rewrite failed, and the old parts are still in use",
        {.file = location.aof_dir,
         .advice = "see the server's log; the usual causes are a full disk and too little memory"});
  }
  return plan;
}

}  // namespace aofkit
