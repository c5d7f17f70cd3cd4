#include <aofkit/aofdir/io/staged_file.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/manifest/temp_names.h>
#include <aofkit/rewrite/rewrite.h>

namespace aofkit {

NewBase::NewBase(const OwnedDirectory& directory)
    : files_(&directory.files()),
      location_(directory.location()),
      staged_(std::make_unique<StagedFile>(
          *files_, directory.path_of(temp_base_name(location_.name)), directory.ownership())) {}

NewBase::NewBase(NewBase&&) noexcept = default;
NewBase::~NewBase() = default;

void NewBase::append(std::string_view bytes) {
  verified_ = false;
  const Offset at{staged_->size()};
  staged_->append(bytes);
  // Keeps the sync at the end short, while a peer waits for it.
  constexpr ByteCount kStep = 8 * kMiB;
  if (at.value() / kStep != staged_->size() / kStep) {
    staged_->file().start_writeback(Offset{0}, staged_->size());
  }
}

void NewBase::append(const File& source, Span span, const Progress& progress) {
  verified_ = false;
  staged_->append(source, span, progress);
}

const File& NewBase::file() const { return staged_->file(); }

void NewBase::verify(const Progress& progress) {
  if (verified_) return;
  const Part part =
      part_in(*files_, file(), {.file = temp_base_name(location_.name)}, PartType::base);
  const Examination found = examine(part, {.max_damage = 1, .progress = progress});
  try {
    require_sound(found, part, location_, TornEnd::refuse);
  } catch (const Error& error) {
    throw Error(ErrorKind::damaged, "the new base was not committed, since " + error.cause(),
                {.offset = error.context().offset});
  }
  staged_->file().sync();
  rdb_ = found.rdb;
  verified_ = true;
}

void NewBase::publish(const Path& target) {
  verify();
  staged_->publish(target, IfExists::fail);
}

}  // namespace aofkit
