#include <algorithm>

#include <aofkit/manifest/edits.h>
#include <aofkit/rewrite/gc.h>
#include <aofkit/rewrite/rewrite.h>

namespace aofkit {
namespace {

void require_open(const Manifest& manifest, RewriteTicket ticket) {
  if (std::ranges::find(manifest.incrs, ticket.first_kept_incr, &Entry::seq) ==
      manifest.incrs.end()) {
    throw Error(ErrorKind::refused, "this rewrite was overtaken by a later one");
  }
}

std::optional<Error> try_to_drop_history(OwnedDirectory& directory) {
  try {
    drop_history(directory, generations(directory.manifest()).size() - 1);
    return std::nullopt;
  } catch (const Error& error) {
    return error;
  }
}

}  // namespace

RewriteTicket start_rewrite(Appender& appender) { return {appender.start_next_incr().seq}; }

std::optional<Error> complete_rewrite(OwnedDirectory& directory, RewriteTicket ticket,
                                      NewBase& base, const CompletionOptions& options) {
  require_open(directory.manifest(), ticket);
  base.verify();

  // 1. Duplicate the manifest.
  Manifest next = directory.manifest();
  // 2. Name the next base, and mark the old one history.
  const Entry entry =
      directory.next_entry(PartType::base, base.rdb() ? PartFormat::rdb : PartFormat::aof);
  next = with_base(std::move(next), entry);
  try {
    // 3. Rename the snapshot to that name.
    base.publish(directory.path_of(entry.file));
    // 4. Mark the incrs that it covers history.
    next = with_incrs_retired(std::move(next), ticket.first_kept_incr);
    if (options.amend) options.amend(next);
    // 5. Persist, and 6. swap the duplicate in.
    directory.commit(std::move(next));
  } catch (...) {
    // Redis deletes the new base here even when the manifest on disk names it. This keeps it then.
    directory.discard(entry.file);
    throw;
  }
  // 7. Delete history.
  return options.history == History::remove ? try_to_drop_history(directory) : std::nullopt;
}

}  // namespace aofkit
