#pragma once

// Which of an archive's checksums vouch for which bytes.

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/view.h>

namespace aofkit {

struct ChecksumFault {
  /// Where the first batch that is wrong starts. Nothing if only the CRC64 of the whole file fails.
  std::optional<Offset> from;

  [[nodiscard]] std::string_view cause() const;
};

/// Holds `content`, which is `part` or a copy of it or of its start, against the CRC64 in the
/// manifest and those in the marks. Nothing if they hold, or the part is not an archive's.
std::optional<ChecksumFault> checksum_fault(const Part& part, const File& content,
                                            const Progress& progress = {});

[[noreturn]] void throw_checksum_fault(const ChecksumFault& fault, const Part& part,
                                       const Operand& operand);

void require_checksums(const Part& part, const File& content, const Operand& operand,
                       const Progress& progress = {});

}  // namespace aofkit
