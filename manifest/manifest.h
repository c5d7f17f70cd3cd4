#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <aofkit/core/units.h>

namespace aofkit {

inline constexpr ByteCount kMaxManifestSize = 16 * kMiB;

enum class PartType { base, history, incr };
enum class PartFormat { rdb, aof };

std::string_view to_string(PartType type);
std::string_view to_string(PartFormat format);

/// One line of a manifest. Its type is given by where it sits in the `Manifest`.
struct Entry {
  std::string file;
  Seq seq;
  /// The keys other than `file`, `seq` and `type`, in the order in which they were written.
  std::vector<std::pair<std::string, std::string>> extra;
  /// The comment lines right above this one, each with its `#` and without its LF. In the view of
  /// a manifest that has over ten thousand, one string can hold several lines.
  std::vector<std::string> comments;

  /// Keys ignore case.
  [[nodiscard]] std::optional<std::string> get(std::string_view key) const;
  void set(std::string_view key, std::string value);
  void erase(std::string_view key);

  bool operator==(const Entry&) const = default;
};

struct Manifest {
  std::optional<Entry> base;
  std::vector<Entry> history;  ///< Newest generation first, each as its incrs and then its base.
  std::vector<Entry> incrs;    ///< In replay order.
  std::vector<std::string> closing_comments;

  /// Whether a server would load nothing.
  [[nodiscard]] bool lists_no_data() const { return !base && incrs.empty(); }
  [[nodiscard]] bool lists(std::string_view file) const;

  /// Calls `visit(entry, type)` for every entry, in the order in which they are written.
  template <class Visit>
  void for_each(Visit visit) const {
    if (base) visit(*base, PartType::base);
    for (const Entry& entry : history) visit(entry, PartType::history);
    for (const Entry& entry : incrs) visit(entry, PartType::incr);
  }

  bool operator==(const Manifest&) const = default;
};

/// Something that stops a server from reading a manifest, although its meaning is plain.
struct Departure {
  std::size_t line = 0;
  std::string what;
};

struct LenientManifest {
  Manifest manifest;
  std::vector<Departure> departures;  ///< Empty exactly when the strict parse accepts the bytes.
};

/// Accepts what a server accepts, except for numbers that overflow, names that are not those of a
/// file in the directory, and more than `kMaxManifestSize` bytes. Otherwise throws an Error with
/// the line.
Manifest parse_manifest(std::string_view bytes);

/// Also reads a manifest as editors save it. Throws only where the meaning is in doubt.
LenientManifest parse_manifest_leniently(std::string_view bytes);

/// The bytes that a server would write, plus comments and unknown keys. Throws rather than return
/// a manifest that a server would refuse.
std::string write_manifest(const Manifest& manifest);

/// JSON text with `base`, `incr`, `history` and `comments`; docs/json.md has the fields.
std::string manifest_to_json(const Manifest& manifest);
/// Throws rather than lose a part: for a misspelt or repeated key, a `type` that differs from the
/// entry's place, or a file that is listed twice.
Manifest manifest_from_json(std::string_view json);

}  // namespace aofkit
