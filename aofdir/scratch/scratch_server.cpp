#include <algorithm>
#include <thread>

#include <fcntl.h>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/scratch/scratch_conf.h>
#include <aofkit/aofdir/scratch/scratch_server.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;
using Steady = std::chrono::steady_clock;

constexpr const char* kScratchLogName = "scratch.log";
constexpr auto kStartTimeout = 60s;
// One slow command can keep a loading server from answering for a long time.
constexpr auto kReplyTimeout = 10min;
// A server that crashes closes its socket, and then takes a moment to end.
constexpr auto kEndingTimeout = 10s;

/// An earlier server's complaints must not be taken for this one's.
Path new_log_in(const Path& folder) {
  local_file_system().remove(folder / kScratchLogName);
  return folder / kScratchLogName;
}

}  // namespace

Location scratch_location(const Path& folder) {
  return location_in(folder, {"aofkit-scratch.aof", ""});
}

ScratchServer::ScratchServer(const Path& program, Path folder, const Directives& settings,
                             Progress progress, std::optional<ByteCount> data_limit)
    : folder_(std::move(folder)),
      progress_(std::move(progress)),
      log_(new_log_in(folder_)),
      folder_handle_(::open(folder_.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC)),
      process_(program, write_scratch_conf(scratch_location(folder_), settings, bus_port_), folder_,
               folder_ / kScratchLogName, data_limit) {
  // A socket's path is limited to about 100 bytes, and the folder's is not.
  const Endpoint socket{
      .transport = Endpoint::Transport::unix_socket,
      .host = fmt::format("/proc/self/fd/{}/{}", folder_handle_.get(), kScratchSocketName)};
  const auto deadline = Steady::now() + kStartTimeout;
  while (!try_quietly([&] { client_.emplace(socket, kReplyTimeout); })) {
    if (process_.ending()) throw_why_it_stopped(ScratchWork::loading);
    if (Steady::now() > deadline) {
      throw Error(ErrorKind::failed,
                  "the scratch server did not start within a minute: " + log_.last_words());
    }
    log_.require_enough_memory();
    if (progress_) progress_(0, 0);
    std::this_thread::sleep_for(1ms);
  }
  wait_for([](const ServerInfo& info) { return info.text("loading") == "0"; },
           ScratchWork::loading);
  // It takes a RESTORE that it has no memory for as a bad payload, and goes on.
  log_.require_enough_memory();
}

Reply ScratchServer::ask(std::initializer_list<std::string_view> words, ScratchWork work) {
  const auto deadline = Steady::now() + kReplyTimeout;
  std::exception_ptr interruption;
  const auto on_silence = [&] {
    try {
      // A server with no memory left can take long to end, since its crash report needs some too.
      log_.require_enough_memory();
      if (progress_) progress_(0, 0);
    } catch (...) {
      interruption = std::current_exception();
      throw;
    }
    if (work == ScratchWork::loading && Steady::now() > deadline) {
      client_->connection().fail("it does not answer");
    }
  };
  Reply reply;
  if (try_quietly([&] { reply = client_->await(words, on_silence); })) return reply;
  if (interruption) std::rethrow_exception(interruption);
  throw_why_it_stopped(work);
}

void ScratchServer::wait_for(const std::function<bool(const ServerInfo&)>& is_done,
                             ScratchWork work) {
  for (const auto began = Steady::now();;) {
    const Reply reply = ask({"INFO", "persistence"}, work);
    if (reply.is_error) throw_why_it_stopped(work);
    const ServerInfo info{reply.text};
    if (is_done(info)) return;
    if (progress_) {
      progress_(static_cast<ByteCount>(info.number("loading_loaded_bytes")),
                static_cast<ByteCount>(info.number("loading_total_bytes")));
    }
    std::this_thread::sleep_for(
        std::clamp<Steady::duration>((Steady::now() - began) / 64, 1ms, 50ms));
  }
}

void ScratchServer::throw_why_it_stopped(ScratchWork work) const {
  for (const auto deadline = Steady::now() + kEndingTimeout;
       !process_.ending() && Steady::now() < deadline;) {
    std::this_thread::sleep_for(2ms);
  }
  log_.throw_cause(work, process_.ending());
}

void ScratchServer::rewrite() {
  const bool has_started = !client_->call({"BGREWRITEAOF"}).is_error;
  wait_for([](const ServerInfo& info) { return !info.is_rewriting(); }, ScratchWork::saving);
  if (!has_started || client_->info("persistence").text("aof_last_bgrewrite_status") != "ok") {
    log_.throw_cause(ScratchWork::saving, std::nullopt);
  }
}

Path ScratchServer::save() {
  if (ask({"SAVE"}, ScratchWork::saving).is_error) {
    log_.throw_cause(ScratchWork::saving, std::nullopt);
  }
  return folder_ / kScratchSnapshotName;
}

}  // namespace aofkit
