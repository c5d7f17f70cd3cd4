#pragma once

// Users' bytes stay data: one function for each place that they can end up.

#include <string>
#include <string_view>

namespace aofkit {

/// For a terminal or a log: control characters, direction overrides and bytes that are not UTF-8
/// become `\xHH`.
std::string printable(std::string_view bytes);

/// One word of a suggested shell command, on one line, safe to print and to paste.
std::string shell_word(std::string_view bytes);

/// Valid UTF-8 for a JSON string. A byte that is not UTF-8 becomes the four characters `\xHH`, and
/// so does a backslash that would be mistaken for the start of such an escape.
std::string to_json_text(std::string_view bytes);

/// What stands between double quotes.
enum class Quoting {
  json,      ///< `to_json_text`, in ASCII.
  csv,       ///< `to_json_text`, with control characters other than line ends and tabs as `\xHH`.
  terminal,  ///< As redis-cli reads it, but with harmless UTF-8 as it is.
};

/// Returns how many of the bytes it has appended. Unless they are the last of their text, it
/// leaves up to three, whose spelling may depend on those that follow.
std::size_t append_quoted(std::string& out, std::string_view bytes, Quoting quoting,
                          bool is_last = true);

/// The inverse of `to_json_text`.
std::string from_json_text(std::string_view text);

/// Appends bytes as they are written between double quotes in redis.conf and redis-cli.
void append_escaped(std::string& out, std::string_view bytes);

/// Whether a word must be quoted to be read back as the same one word.
bool needs_quotes(std::string_view bytes);

/// The word as redis.conf and the manifest spell it: bare if possible, otherwise double-quoted.
std::string config_word(std::string_view bytes);

/// The byte that a leading `\xHH` stands for, or -1 if `text` does not start with one.
int leading_hex_escape(std::string_view text);

}  // namespace aofkit
