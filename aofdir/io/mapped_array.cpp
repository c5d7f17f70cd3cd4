#include <cstdlib>

#include <fcntl.h>
#include <sys/mman.h>

#include <aofkit/aofdir/io/mapped_array.h>
#include <aofkit/core/error.h>

namespace aofkit {

MappedBytes::~MappedBytes() {
  if (data_ != nullptr) ::munmap(data_, size_);
}

void MappedBytes::grow_to(ByteCount size) {
  if (!file_) {
    std::string name = (folder_ / "table-XXXXXX").string();
    file_ = Descriptor{::mkostemp(name.data(), O_CLOEXEC)};
    if (!file_) throw Error::from_errno(errno, "create a file in", folder_);
    ::unlink(name.c_str());
  }
  // A write to a mapped page that the disk has no room for would end the process.
  int failure = EINTR;
  while (failure == EINTR) {
    failure =
        ::posix_fallocate(file_.get(), static_cast<off_t>(size_), static_cast<off_t>(size - size_));
  }
  if (failure != 0) throw Error::from_errno(failure, "write a file in", folder_);
  void* const mapped = ::mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, file_.get(), 0);
  if (mapped == MAP_FAILED) throw Error::from_errno(errno, "map a file in", folder_);
  if (data_ != nullptr) ::munmap(data_, size_);
  data_ = mapped;
  size_ = size;
}

}  // namespace aofkit
