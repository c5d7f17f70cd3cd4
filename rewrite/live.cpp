#include <thread>

#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/temp_names.h>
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
  if (!dir) return false;
  // A server before 7.0 has no AOF directory.
  const Path theirs = folder ? Path{*dir} / *folder : Path{*dir};
  const auto seen_from_here = files.info(theirs);
  const auto ours = files.info(folder ? location.aof_dir : location.dir);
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
  if (!info.flag("aof_base_size") && before.layout == Layout::multi_part) {
    size += before.base_size();
  }
  return total_size(before.parts) <= size && size <= total_size(View::pin(files, location).parts);
}

ServerInfo wait_until_idle(Client& client, const Progress& progress, const Log& log) {
  auto next_word = std::chrono::steady_clock::now();
  for (Duration pause = 5ms;; pause = doubled(pause, 1, 200ms)) {
    ServerInfo info = client.info("persistence");
    if (!info.is_rewriting() && !info.flag("loading")) return info;
    if (const std::string obstacle = what_holds_up_rewrite(info);
        !obstacle.empty() && std::chrono::steady_clock::now() >= next_word) {
      log(LogLevel::warning, describe_wait(obstacle, info));
      next_word = std::chrono::steady_clock::now() + 30s;
    }
    if (progress) progress(0, 0);
    std::this_thread::sleep_for(pause);
  }
}

}  // namespace

bool awaits_first_rewrite(const ServerInfo& persistence, FileSystem& files, const View& view) {
  if (!persistence.flag("aof_enabled") || !persistence.is_rewriting()) return false;
  if (view.parts.empty()) return true;
  const Answer is_written = files.is_open(view.parts.back().path, Access::write);
  if (is_written != Answer::unknown) {
    // Any other rewrite closes the last incr too, but only after it has listed the next.
    const View now = View::pin(files, view.location);
    return is_written == Answer::no && now.manifest == view.manifest &&
           base_identity(now) == base_identity(view);
  }
  const bool is_tried_again = persistence.flag("aof_rewrite_scheduled") &&
                              persistence.text("aof_last_bgrewrite_status") == "err" &&
                              what_holds_up_rewrite(persistence).empty();
  return is_tried_again ||
         files.info(view.location.aof_dir / first_rewrite_incr_name(view.location.name));
}

std::string what_holds_up_rewrite(const ServerInfo& persistence) {
  if (!persistence.flag("aof_rewrite_scheduled")) return {};
  if (persistence.flag("rdb_bgsave_in_progress")) return std::string{kServerIsSaving};
  return persistence.flag("module_fork_in_progress") ? "a module's fork is running" : "";
}

std::string describe_wait(std::string_view obstacle, const ServerInfo& persistence) {
  const std::chrono::seconds so_far{persistence.number("rdb_current_bgsave_time_sec")};
  return fmt::format("the rewrite waits, since {}{}; it starts when that has ended", obstacle,
                     so_far > 0s ? fmt::format(" (for {} now)", format_duration(so_far)) : "");
}

BaseIdentity base_identity(const View& view) {
  const Part* const base = view.base();
  if (base == nullptr) return {};
  return {base->entry.file,
          view.layout == Layout::legacy && base->info ? base->info->id : FileId{}};
}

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
                  const Progress& progress, const Log& log) {
  const Location whole = location.whole_aof();
  // A large server does not answer while it forks.
  Client client{server, 30s};
  // The server tries that rewrite again for ever, so that it would never be idle.
  if (const ServerInfo info = client.info("persistence");
      info.text("aof_last_bgrewrite_status") == "err" &&
      awaits_first_rewrite(info, files, View::pin(files, whole))) {
    throw Error(ErrorKind::failed, std::string{kFirstRewriteFails},
                {.file = location.aof_dir, .advice = "see the server's log"});
  }
  if (!dry_run) wait_until_idle(client, progress, log);
  require_owner(client, files, whole);
  Plan plan{{fmt::format("ask {} to rewrite, and wait for the outcome", server.label())}};
  if (dry_run) return plan;

  const BaseIdentity old_base = base_identity(View::pin(files, whole));
  if (const auto refusal = ask_for_rewrite(client)) {
    client.connection().fail("the rewrite could not start: " + *refusal);
  }
  wait_until_idle(client, progress, log);
  if (base_identity(View::pin(files, whole)) == old_base) {
    throw Error(
        ErrorKind::failed, "the server's rewrite failed, and the old parts are still in use",
        {.file = location.aof_dir,
         .advice = "see the server's log; the usual causes are a full disk and too little memory"});
  }
  return plan;
}

}  // namespace aofkit
