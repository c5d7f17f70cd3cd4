#include <fcntl.h>
#include <poll.h>
#include <unistd.h>
#include <zstd.h>
#include <zstd_errors.h>

#define ZLIB_CONST
#include <zlib.h>

#include <aofkit/aofdir/io/descriptor.h>
#include <aofkit/archive/transfer/decompression.h>
#include <aofkit/core/error.h>

namespace aofkit {
namespace {

constexpr std::size_t kStreamPieceSize = 256 * kKiB;
constexpr std::string_view kGzipStart = "\x1f\x8b\x08";

/// A file that `pzstd` wrote starts with a frame that is to be skipped.
bool starts_like_zstd(std::string_view bytes) {
  return bytes.starts_with("\x28\xb5\x2f\xfd") ||
         (bytes.size() >= 4 && (static_cast<unsigned>(bytes[0]) & 0xF0U) == 0x50U &&
          bytes.substr(1, 3) == "\x2a\x4d\x18");
}

/// Both formats may hold several streams, one after the other.
class Decoder {
 public:
  Decoder(ByteStream packed, Path name, bool is_gzip)
      : packed_(std::move(packed)), name_(std::move(name)) {
    constexpr int kWithGzipHeader = 16 + MAX_WBITS;
    if (!is_gzip) zstd_.reset(ZSTD_createDCtx());
    if (is_gzip ? inflateInit2(&gzip_, kWithGzipHeader) != Z_OK : !zstd_) throw std::bad_alloc{};
  }
  Decoder(const Decoder&) = delete;
  Decoder& operator=(const Decoder&) = delete;
  ~Decoder() { inflateEnd(&gzip_); }

  std::string_view next() {
    for (bool has_ended = false; !has_ended;) {
      if (input_.empty()) input_ = packed_();
      has_ended = input_.empty();
      // A tape, or tar writing to a pipe, pads with zeros.
      if (is_between_streams_) {
        input_.remove_prefix(std::min(input_.find_first_not_of('\0'), input_.size()));
      }
      if (is_between_streams_ && input_.empty()) continue;
      if (const std::size_t size = zstd_ ? step_zstd() : step_gzip(); size > 0) {
        return {piece_.data(), size};
      }
    }
    if (!is_between_streams_) fail("it is cut short");
    return {};
  }

 private:
  [[noreturn]] void fail(const std::string& cause) const {
    throw Error(
        ErrorKind::damaged, "cannot be decompressed: " + cause,
        {.file = name_,
         .advice = "take another copy; or decompress it yourself, and check what comes out"});
  }

  std::size_t step_gzip() {
    gzip_.next_in = reinterpret_cast<const Bytef*>(input_.data());
    gzip_.avail_in = static_cast<uInt>(input_.size());
    gzip_.next_out = reinterpret_cast<Bytef*>(piece_.data());
    gzip_.avail_out = static_cast<uInt>(piece_.size());
    const int result = inflate(&gzip_, Z_NO_FLUSH);
    if (result != Z_OK && result != Z_STREAM_END && result != Z_BUF_ERROR) {
      fail(gzip_.msg != nullptr ? gzip_.msg : "it is damaged");
    }
    input_.remove_prefix(input_.size() - gzip_.avail_in);
    const std::size_t size = piece_.size() - gzip_.avail_out;
    is_between_streams_ = result == Z_STREAM_END;
    if (is_between_streams_) inflateReset(&gzip_);
    return size;
  }

  std::size_t step_zstd() {
    ZSTD_inBuffer in{input_.data(), input_.size(), 0};
    ZSTD_outBuffer out{piece_.data(), piece_.size(), 0};
    const std::size_t left = ZSTD_decompressStream(zstd_.get(), &out, &in);
    if (ZSTD_getErrorCode(left) == ZSTD_error_frameParameter_windowTooLarge) {
      throw Error(
          ErrorKind::refused, "needs a window above the limit of 128 MiB to be decompressed",
          {.file = name_, .advice = "decompress it with zstd -d --long=31, and name the result"});
    }
    if (ZSTD_isError(left) != 0) fail(ZSTD_getErrorName(left));
    input_.remove_prefix(in.pos);
    is_between_streams_ = left == 0;
    return out.pos;
  }

  ByteStream packed_;
  Path name_;
  std::string_view input_;
  std::string piece_ = std::string(kStreamPieceSize, '\0');
  z_stream gzip_{};
  std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> zstd_{nullptr, ZSTD_freeDCtx};
  bool is_between_streams_ = false;
};

}  // namespace

ByteStream bytes_of_file(const Path& path, const Progress& progress) {
  if (path == "-" && ::isatty(STDIN_FILENO) != 0) {
    throw Error(ErrorKind::usage, "- is standard input, and that is a terminal",
                {.advice = "pipe the data in, or name its file"});
  }
  const auto file =
      std::make_shared<Descriptor>(path == "-" ? ::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                               : ::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (file->get() < 0) throw Error::from_errno(errno, "open", path);
  const ByteCount total =
      path == "-" ? 0 : local_file_system().info(path).value_or(FileInfo{}).size;
  return [file, path, progress, total, done = ByteCount{0},
          piece = std::string(kStreamPieceSize, '\0')]() mutable {
    for (;;) {
      if (progress) progress(done, total);
      const ssize_t size = ::read(file->get(), piece.data(), piece.size());
      if (size >= 0) {
        done += static_cast<ByteCount>(size);
        return std::string_view{piece.data(), static_cast<std::size_t>(size)};
      }
      if (errno != EINTR && errno != EAGAIN) throw Error::from_errno(errno, "read", path);
      pollfd wanted{file->get(), POLLIN, 0};
      ::poll(&wanted, 1, 100);
    }
  };
}

std::string peek(ByteStream& stream, std::size_t size) {
  std::string head;
  bool has_ended = false;
  while (head.size() < size && !has_ended) {
    const std::string_view bytes = stream();
    head += bytes;
    has_ended = bytes.empty();
  }
  stream = [rest = std::move(stream), head, has_ended, is_first = !head.empty()]() mutable {
    if (std::exchange(is_first, false)) return std::string_view{head};
    return has_ended ? std::string_view{} : rest();
  };
  return head.substr(0, size);
}

bool starts_compressed(std::string_view first_bytes) {
  return first_bytes.starts_with(kGzipStart) || starts_like_zstd(first_bytes);
}

ByteStream decompressed(ByteStream stream, const Path& name) {
  const std::string head = peek(stream, 4);
  if (!starts_compressed(head)) return stream;
  return [decoder = std::make_shared<Decoder>(
              std::move(stream), name, head.starts_with(kGzipStart))] { return decoder->next(); };
}

}  // namespace aofkit
