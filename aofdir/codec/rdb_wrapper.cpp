#include <lz4frame.h>
#include <zstd.h>

#include <aofkit/aofdir/codec/rdb_wrapper.h>
#include <aofkit/aofdir/codec/read_window.h>
#include <aofkit/aofdir/io/private_folder.h>

namespace aofkit {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view kLz4Header = "VCS\1\1\0\1"sv;
constexpr std::string_view kZstdHeader = "VCS\1\2\0\1"sv;

constexpr ByteCount kFrameHeadSize = 5;

}  // namespace

class UnwrappedFile::Expander {
 public:
  Expander(const File& wrapped, Offset wrapped_end, bool is_lz4, Reading reading)
      : file(wrapped),
        end(wrapped_end),
        window_(wrapped, {Offset{0}, wrapped_end}),
        kept_(reading == Reading::any_order ? create_nameless_file() : nullptr) {
    if (LZ4F_dctx* context = nullptr; is_lz4) {
      LZ4F_createDecompressionContext(&context, LZ4F_VERSION);
      lz4_.reset(context);
    } else {
      zstd_.reset(ZSTD_createDCtx());
    }
    if (!lz4_ && !zstd_) throw std::bad_alloc{};
    if (!begins_frame()) fault = "no compressed data follows the wrapper's header";
  }

  std::size_t read(Offset at, std::span<char> buffer) {
    std::size_t done = 0;
    if (kept_ && at < piece_begin_) {
      done =
          kept_->read_at(at, buffer.first(std::min<ByteCount>(buffer.size(), piece_begin_ - at)));
    }
    while (done < buffer.size()) {
      if (at + done < expanded()) {
        done += piece_.copy(&buffer[done], buffer.size() - done, at + done - piece_begin_);
      } else if (!expand_more()) {
        break;
      }
    }
    return done;
  }

  Offset expand_all() {
    while (expand_more()) {
    }
    return expanded();
  }

  const File& file;
  Offset end;
  Offset offset{kWrapperHeaderSize};
  std::string fault;
  bool has_checksum = true;

 private:
  [[nodiscard]] Offset expanded() const { return piece_begin_ + piece_.size(); }

  /// In both formats, the byte after the magic number says whether a checksum follows.
  bool begins_frame() {
    const std::string head = read_bytes(file, offset, std::min(end - offset, kFrameHeadSize));
    if (head.size() < kFrameHeadSize ||
        !head.starts_with(lz4_ ? "\x04\x22\x4D\x18" : "\x28\xB5\x2F\xFD")) {
      return false;
    }
    has_checksum = has_checksum && (static_cast<unsigned>(head.back()) & (lz4_ ? 0x14U : 4U)) != 0;
    return true;
  }

  bool expand_more() {
    if (has_ended_ || !fault.empty()) return false;
    if (kept_) kept_->write_at(piece_begin_, piece_);
    piece_begin_ = expanded();
    piece_.resize(kReadWindowSize);
    // A call that fails gives nothing, so each gets no more than one block.
    const std::string_view input = window_.from(offset).substr(0, wanted_);
    ZSTD_inBuffer in{input.data(), input.size(), 0};
    ZSTD_outBuffer out{piece_.data(), piece_.size(), 0};
    std::size_t left = 0;
    const char* error = nullptr;
    if (lz4_) {
      in.pos = in.size;
      out.pos = out.size;
      left = LZ4F_decompress(lz4_.get(), out.dst, &out.pos, in.src, &in.pos, nullptr);
      if (LZ4F_isError(left) != 0) error = LZ4F_getErrorName(left);
    } else {
      left = ZSTD_decompressStream(zstd_.get(), &out, &in);
      if (ZSTD_isError(left) != 0) error = ZSTD_getErrorName(left);
    }
    piece_.resize(out.pos);
    offset += in.pos;
    wanted_ = left == 0 ? kFrameHeadSize : left;
    if (error != nullptr) {
      fault = std::string{"the compressed data is damaged: "} + error;
    } else if (left == 0) {
      has_ended_ = !begins_frame();
    } else if (in.pos == 0 && out.pos == 0) {
      fault = "the compressed data is cut short";
    }
    return true;
  }

  ReadWindow window_;
  std::unique_ptr<LZ4F_dctx, decltype(&LZ4F_freeDecompressionContext)> lz4_{
      nullptr, LZ4F_freeDecompressionContext};
  std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> zstd_{nullptr, ZSTD_freeDCtx};
  std::unique_ptr<File> kept_;  // All before `piece_`.
  std::string piece_;
  Offset piece_begin_;
  std::size_t wanted_ = kFrameHeadSize;
  bool has_ended_ = false;
};

std::unique_ptr<UnwrappedFile> UnwrappedFile::open(const File& file, Offset end, Reading reading) {
  const std::string header =
      read_bytes(file, Offset{0}, std::min<ByteCount>(end.value(), kWrapperHeaderSize));
  if (header != kLz4Header && header != kZstdHeader) return nullptr;
  return std::unique_ptr<UnwrappedFile>{
      new UnwrappedFile{std::make_unique<Expander>(file, end, header == kLz4Header, reading)}};
}

UnwrappedFile::UnwrappedFile(std::unique_ptr<Expander> expander) : expander_(std::move(expander)) {}
UnwrappedFile::~UnwrappedFile() = default;

const Path& UnwrappedFile::path() const { return expander_->file.path(); }

FileInfo UnwrappedFile::info() const {
  FileInfo info = expander_->file.info();
  info.size = expander_->expand_all().value();
  return info;
}

std::size_t UnwrappedFile::read_at(Offset at, std::span<char> buffer) const {
  return expander_->read(at, buffer);
}

Offset UnwrappedFile::wrapped_offset() const { return expander_->offset; }
const std::string& UnwrappedFile::fault() const { return expander_->fault; }
bool UnwrappedFile::has_checksum() const { return expander_->has_checksum; }

Progress UnwrappedFile::reporting_to(const Progress& progress) const {
  if (!progress) return {};
  return [this, progress](ByteCount /*done*/, ByteCount /*total*/) {
    progress(expander_->offset.value(), expander_->end.value());
  };
}

void UnwrappedFile::throw_read_only() const {
  throw Error(ErrorKind::failed, "cannot be written inside its wrapper", {.file = path()});
}

std::string read_rdb_head(const File& file, std::size_t size) {
  const auto inner = UnwrappedFile::open(file, whole(file).end, UnwrappedFile::Reading::in_order);
  return read_bytes(inner ? *inner : file, Offset{0}, size);
}

}  // namespace aofkit
