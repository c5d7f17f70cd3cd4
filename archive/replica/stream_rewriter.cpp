#include <array>

#include <openssl/sha.h>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/codec/split_command.h>
#include <aofkit/aofdir/write/expiry.h>
#include <aofkit/archive/replica/stream_rewriter.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr ByteCount kLargestKeptWord = 256 * kKiB;
constexpr std::size_t kMostKeptWords = 16;

constexpr ByteCount kLargestHeldCommand = kMiB;

bool is_about_scripts(const CommandFacts& command) {
  return command.name == "eval" || command.name == "evalsha" || command.name == "script|load";
}

/// As `deadline_in`, for a command that a primary has already carried out.
std::optional<std::string> streamed_deadline(Words words, Instant now) {
  // Most of a newer server's stream can be this one form.
  if (words.size() == 5 && words[3] == "PXAT" && words[0] == "SET") return std::nullopt;
  try {
    return deadline_in(words, now);
  } catch (const Error& error) {
    throw Unfaithful{error.cause()};
  }
}

}  // namespace

void ScriptCache::add(std::string_view body) {
  constexpr ByteCount kLimit = 16 * kMiB;
  constexpr ByteCount kOverhead = 200;
  std::array<unsigned char, SHA_DIGEST_LENGTH> sha{};
  SHA1(reinterpret_cast<const unsigned char*>(body.data()), body.size(), sha.data());
  if (size_ > kLimit) *this = {};
  if (bodies_.try_emplace(fmt::format("{:02x}", fmt::join(sha, "")), body).second) {
    size_ += body.size() + kOverhead;
  }
}

const std::string* ScriptCache::find(std::string_view sha) const {
  const auto found = bodies_.find(lower_case(sha));
  return found == bodies_.end() ? nullptr : &found->second;
}

void CommandOutline::feed(std::string_view bytes) {
  while (!bytes.empty()) {
    if (left_ > 0) {
      const std::string_view piece = bytes.substr(0, left_);
      if (keeps_word_ && left_ > 2) *words_.back() += piece.substr(0, left_ - 2);
      left_ -= piece.size();
      bytes.remove_prefix(piece.size());
      continue;
    }
    line_ += bytes.front();
    bytes.remove_prefix(1);
    if (line_.back() != '\n') continue;
    if (line_.front() == '$') {
      left_ = size_in_line(line_) + 2;
      const bool has_room = words_.size() < kMostKeptWords;
      keeps_word_ = has_room && left_ - 2 <= kLargestKeptWord;
      if (has_room) words_.push_back(keeps_word_ ? std::optional{std::string{}} : std::nullopt);
    }
    line_.clear();
  }
}

std::vector<std::string_view> CommandOutline::words() const {
  std::vector<std::string_view> views;
  views.reserve(words_.size());
  for (const auto& word : words_) views.push_back(word ? std::string_view{*word} : "");
  return views;
}

bool CommandOutline::has_word(std::size_t index) const {
  return index < words_.size() && words_[index].has_value();
}

bool StreamRewriter::is_concerned(const CommandFacts& command,
                                  std::optional<std::uint64_t> word_count) {
  return may_count_down(command, word_count.value_or(~std::uint64_t{0})) ||
         is_about_scripts(command);
}

bool StreamRewriter::take(std::string_view bytes, bool ends_command, Instant now,
                          std::string& out) {
  if (large_) {
    large_->feed(bytes);
    out += bytes;
  } else if (ends_command && held_.empty() && bytes.size() <= kLargestHeldCommand) {
    return rewrite_whole(bytes, now, out);
  } else if (held_ += bytes; held_.size() > kLargestHeldCommand) {
    begin_large(out);
  } else if (ends_command) {
    return rewrite_whole(std::exchange(held_, {}), now, out);
  }
  return ends_command && end_large(now, out);
}

void StreamRewriter::require_unmixed(Db db) const {
  if (open_imports_ == 0 || db == Db{0}) return;
  throw Unfaithful{
      "slots are moving into a node with several databases, and the stream does not say "
      "which one each command is for"};
}

bool StreamRewriter::rewrite_whole(std::string_view bytes, Instant now, std::string& out) {
  split_command(bytes, words_);
  if (streamed_deadline(words_, now)) {
    append_with_absolute_expiry(out, words_, now);
    return true;
  }
  if (is_for_replicas_only(words_)) return false;
  open_imports_ = std::max(open_imports_ + imports_opened_by(words_), 0);
  const CommandFacts* const command = find_command(words_);
  // A script's name means nothing after the next compaction.
  if (command != nullptr && command->name == "evalsha" && words_.size() > 1) {
    words_[0] = "EVAL";
    words_[1] = script_named(words_[1]);
    append_command(out, words_);
    return false;
  }
  if (command != nullptr) learn_script(*command, words_);
  out += bytes;
  return false;
}

/// A command too large to hold passes as it is, and gets what it lacks from one before or after it.
void StreamRewriter::begin_large(std::string& out) {
  large_.emplace().feed(held_);
  const std::vector<std::string_view> words = large_->words();
  if (is_for_replicas_only(words)) throw Unfaithful{"an order for replicas is above 1 MiB"};
  const CommandFacts* const command = find_command(words);
  if (command != nullptr && command->name == "evalsha") {
    out += encode_command({"SCRIPT", "LOAD", script_named(words.size() > 1 ? words[1] : "")});
  }
  out += std::exchange(held_, {});
}

bool StreamRewriter::end_large(Instant now, std::string& out) {
  const CommandOutline outline = *std::exchange(large_, std::nullopt);
  const std::vector<std::string_view> words = outline.words();
  const CommandFacts* const command = find_command(words);
  if (command == nullptr) return false;
  learn_script(*command, words);
  const auto deadline = streamed_deadline(words, now);
  if (!deadline) return false;
  const bool expires_first_key =
      outline.has_word(1) && !command->keys[0].is_counted && !command->name.starts_with('h');
  if (!expires_first_key) {
    throw Unfaithful{fmt::format("a {} above 1 MiB has a relative expiry", spelling_of(*command))};
  }
  out += encode_command({"PEXPIREAT", words[1], *deadline});
  return true;
}

void StreamRewriter::learn_script(const CommandFacts& command, Words words) {
  if (command.name == "eval" && words.size() > 1) scripts_.add(words[1]);
  if (command.name == "script|load" && words.size() > 2) scripts_.add(words[2]);
}

const std::string& StreamRewriter::script_named(std::string_view sha) const {
  if (const std::string* const body = scripts_.find(sha)) return *body;
  throw Unfaithful{
      fmt::format("EVALSHA names the script {}, which aofd has not seen since it connected; set "
                  "lua-replicate-commands yes on the primary",
                  config_word(sha.substr(0, 40)))};
}

}  // namespace aofkit
