#include <utility>

#include <aofkit/aofdir/io/staged_file.h>

namespace aofkit {

StagedFile::StagedFile(FileSystem& files, Path temp, Ownership ownership)
    : files_(&files), temp_(std::move(temp)) {
  files.remove(temp_);
  file_ = files.create(temp_, ownership);
}

StagedFile::StagedFile(StagedFile&& other) noexcept
    : files_(other.files_),
      temp_(std::move(other.temp_)),
      file_(std::move(other.file_)),
      end_(other.end_),
      holds_temp_name_(std::exchange(other.holds_temp_name_, false)),
      may_be_published_(other.may_be_published_) {}

StagedFile::~StagedFile() {
  if (holds_temp_name_) try_quietly([this] { files_->remove(temp_); });
}

void StagedFile::append(std::string_view bytes) {
  file_->write_at(end_, bytes);
  end_ += bytes.size();
}

void StagedFile::append(const File& source, Span span, const Progress& progress) {
  copy_span(source, span, *file_, end_, progress);
  end_ += span.size();
}

void StagedFile::close() {
  file_->sync();
  file_.reset();
}

void StagedFile::publish(const Path& target, IfExists if_exists) {
  if (file_) file_->sync();
  // A rename that reports an error can still have happened, on a network file system for one.
  may_be_published_ = true;
  files_->rename(temp_, target, if_exists);
  holds_temp_name_ = false;
  file_.reset();
  files_->sync_folder(target.parent_path());
}

void cut_file(FileSystem& files, const Path& path, Offset end, const Path& temp) {
  const auto file = files.open_to_write(path);
  const FileInfo info = file->info();
  if (info.links == 1) {
    file->truncate(end);
    return file->sync();
  }
  StagedFile copy{files, temp, info.ownership};
  copy.append(*file, {Offset{0}, end});
  copy.publish(path, IfExists::replace);
}

}  // namespace aofkit
