#include <aofkit/aofdir/io/remote_file.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/checksums.h>
#include <aofkit/aofdir/scan/marks.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {

std::string_view ChecksumFault::cause() const {
  return from ? "the commands from here on do not have the CRC64 that was stored with them"
              : "its content no longer has the CRC64 that the manifest gives";
}

std::optional<ChecksumFault> checksum_fault(const Part& part, const File& content,
                                            const Progress& progress) {
  if (!part.in_archive || as_remote(*part.open()) != nullptr) return std::nullopt;
  const auto crc = sealed_crc(part.entry);
  const Span span = whole(content);
  const bool is_sealed = crc && span.end >= part.end();
  if (is_sealed && Crc64::from_text(*crc) == Crc64{}.add(content, span, progress)) {
    return std::nullopt;
  }
  if (!part.is_snapshot() && keeps_its_marks(part.entry)) {
    // The mark that vouches for the last batch of a copy that was cut lies beyond the cut.
    const MarkScan marks = scan_marks(*part.open(), part.end(), progress);
    const bool is_whole = span.end >= part.end();
    if (marks.found_wrong_crc && (is_whole || marks.end + kBatchOpener.size() < span.end)) {
      return ChecksumFault{marks.end};
    }
  }
  return is_sealed ? std::optional{ChecksumFault{}} : std::nullopt;
}

void throw_checksum_fault(const ChecksumFault& fault, const Part& part, const Operand& operand) {
  throw Error(
      ErrorKind::damaged, std::string{fault.cause()},
      {.file = part.path, .offset = fault.from, .advice = Remedy{Cure::check, operand}.text()});
}

void require_checksums(const Part& part, const File& content, const Operand& operand,
                       const Progress& progress) {
  if (const auto fault = checksum_fault(part, content, progress)) {
    throw_checksum_fault(*fault, part, operand);
  }
}

}  // namespace aofkit
