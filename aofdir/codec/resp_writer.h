#pragma once

#include <span>
#include <string>
#include <string_view>

#include <aofkit/core/units.h>

namespace aofkit {

/// `*<count>` and `$<size>`, each with its CRLF.
void append_word_count(std::string& out, std::uint64_t count);
void append_word_size(std::string& out, ByteCount size);

void append_command(std::string& out, std::span<const std::string_view> words);

std::string encode_command(std::initializer_list<std::string_view> words);
std::string encode_select(Db db);
std::string encode_stamp(UnixTime time);

}  // namespace aofkit
