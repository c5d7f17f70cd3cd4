#include <aofkit/aofdir/claim.h>
#include <aofkit/aofdir/io/staged_file.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/temp_names.h>

namespace aofkit {

Usage usage_of(FileSystem& files, const View& view) {
  const Location& location = view.location;
  std::vector<Path> last_parts{location.legacy_file(),
                               location.aof_dir / first_rewrite_incr_name(location.name)};
  if (!view.parts.empty()) last_parts.push_back(view.parts.back().path);
  // Under a server, a manifest that was lost or edited does not say which file is being written.
  for (const std::string& file : view.unlisted) last_parts.push_back(location.aof_dir / file);
  Usage usage = server_usage(files, location.dir, last_parts);
  if (usage.in_use == Answer::yes || !location.only_file) return usage;

  const Usage wider = usage_of(files, View::pin(files, location.whole_aof()));
  return wider.in_use == Answer::yes ? wider : usage;
}

Claim::Claim(FileSystem& files, const Location& location, ClaimOptions options)
    : files_(&files), location_(location), options_(options) {
  if (is_folder(files, location.aof_dir)) aof_dir_lock_ = lock_folder(files, location.aof_dir);
  if (!aof_dir_lock_ || files.info(location.legacy_file())) {
    dir_lock_ = lock_folder(files, location.dir);
  }
  require_still_stopped();
}

void Claim::require_still_stopped() const {
  const View before = view();
  Usage usage = usage_of(*files_, before);
  // A server that moved on to its next incr just now no longer holds the one that was probed.
  if (usage.in_use == Answer::no && view().manifest != before.manifest) {
    usage = {Answer::yes, "its manifest has just changed"};
  }
  if (usage.in_use == Answer::yes) {
    throw Error(ErrorKind::refused, "is in use: " + usage.evidence,
                {.file = location_.dir, .advice = "stop the server first"});
  }
  if (usage.in_use == Answer::unknown && !options_.assume_stopped) {
    throw Error(ErrorKind::refused, "cannot tell whether a server is running: " + usage.evidence,
                {.file = location_.dir,
                 .advice = "run as the files' owner; or make sure that the server is stopped, and "
                           "add --assume-stopped"});
  }
}

void Claim::require_unchanged(const View& before) const {
  require_still_stopped();
  const View now = view();
  if (now.manifest != before.manifest || total_size(now.parts) != total_size(before.parts)) {
    throw Error(ErrorKind::refused, "has changed since it was read",
                {.file = location_.dir, .advice = "run the command again"});
  }
}

void Claim::create_aof_dir(Ownership ownership) {
  if (!aof_dir_lock_) {
    files_->create_folder(location_.aof_dir, ownership);
    aof_dir_lock_ = lock_folder(*files_, location_.aof_dir);
  }
  // Also if it was there: an interrupted run may have made it and not synced.
  files_->sync_folder(location_.dir);
}

void Claim::write_manifest(const Manifest& manifest, Ownership ownership, bool* in_doubt) const {
  const std::string text = aofkit::write_manifest(manifest);
  StagedFile staged{*files_, location_.aof_dir / temp_name(manifest_name(location_.name)),
                    ownership};
  staged.append(text);
  try {
    staged.publish(location_.manifest, IfExists::replace);
  } catch (...) {
    if (in_doubt != nullptr) *in_doubt = staged.may_be_published();
    throw;
  }
}

}  // namespace aofkit
