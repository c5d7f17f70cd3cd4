#include <algorithm>

#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/codec/resp_scanner.h>
#include <aofkit/aofdir/codec/split_command.h>
#include <aofkit/aofdir/read/command_filter.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/read/search.h>
#include <aofkit/aofdir/scan/parallel_scan.h>
#include <aofkit/aofdir/server/commands.h>

namespace aofkit {
namespace {

/// A quick first test of a filter's names and keys. It passes all that the filter accepts, and
/// little else.
class Prefilter {
 public:
  /// Both must outlive it.
  Prefilter(const CommandFilter& filter, const Part& part) : filter_(filter), part_(part) {}

  /// `bytes` is the whole command, or empty if that is not at hand.
  bool passes(std::string_view name, std::uint64_t words, std::string_view bytes);

 private:
  enum class Test { never, always, first_word, every_word };

  [[nodiscard]] Test test_for(std::string_view name) const;

  const CommandFilter& filter_;
  const Part& part_;
  CommandNameCache<Test> tests_;
  std::vector<std::string_view> words_;
};

Prefilter::Test Prefilter::test_for(std::string_view name) const {
  if (!filter_.accepts_name(&part_, name)) return Test::never;
  name = own_name_of(&part_, name);
  if (filter_.keys.empty() || has_subcommands(name)) return Test::always;
  const CommandFacts* const facts = find_command(name);
  if (facts == nullptr) return Test::every_word;
  if (facts->effect == Effect::wipes_keys || facts->effect == Effect::swaps_keys) {
    return Test::always;
  }
  const auto& [first, second] = facts->keys;
  const bool has_one_key =
      first.first == 1 && first.last == 1 && second.first == 0 && !keys_depend_on_words(*facts);
  return has_one_key ? Test::first_word : Test::every_word;
}

bool Prefilter::passes(std::string_view name, std::uint64_t words, std::string_view bytes) {
  if (name.empty() || name.size() >= kWordHeadSize) return true;
  const Test test = tests_.of(name, [&] { return test_for(name); });
  if (test == Test::never) return false;
  if (test == Test::always || bytes.empty()) return true;
  if (test == Test::first_word) {
    return words > 1 && filter_.keys.matches(first_argument(bytes));
  }
  // One that is not known may be a flush under another name.
  if (words <= 2) return true;
  split_command(bytes, words_);
  return std::ranges::any_of(words_,
                             [this](std::string_view word) { return filter_.keys.matches(word); });
}

// Of each chunk. With more, printing them takes longer than finding them.
constexpr std::size_t kMostHitsAhead = 8192;

/// An offset, and what is in force there. A helper knows that only once it has passed a change.
struct Spot {
  Offset offset;
  std::optional<Db> db;
  std::optional<UnixTime> time;

  [[nodiscard]] Spot after(const Spot& start) const {
    return {offset, db ? db : start.db, time ? time : start.time};
  }
};

struct Sifted {
  Offset begin;
  Spot end;
  std::vector<Spot> hits;
};

class Sifter final : public CommandWatch {
 public:
  /// `take` returns whether to go on.
  Sifter(const Part& part, const Search& wanted, Spot& at, std::function<bool(const Spot&)> take)
      : prefilter_(*wanted.filter, part),
        wants_transactions_(wanted.wants_transactions),
        at_(at),
        take_(std::move(take)) {}

  /// Returns whether it got as far as the first boundary from `until` on.
  bool run(const File& file, Offset until, Offset end, const Progress& progress = {}) {
    RecordReader reader{file, {at_.offset, end}};
    for (Offset next_report; goes_on_;) {
      reader.skip_plain(until, this);
      if (at_.offset >= until) return goes_on_;
      const Record* const record = reader.next();
      if (record == nullptr) break;
      see(*record);
      if (!progress || at_.offset < next_report) continue;
      progress(at_.offset.value(), end.value());
      next_report = at_.offset + kMiB;
    }
    return false;
  }

  void see(std::string_view name, std::uint64_t words, std::string_view bytes) override {
    if (goes_on_ && prefilter_.passes(name, words, bytes)) goes_on_ = take_(at_);
    at_.offset += bytes.size();
  }

  void see(const Record& record) override {
    if (record.kind == RecordKind::select) at_.db = record.db;
    if (record.kind == RecordKind::stamp) at_.time = record.time;
    const bool brackets = record.kind == RecordKind::multi || record.kind == RecordKind::exec;
    if (goes_on_ && record.is_command() &&
        ((brackets && wants_transactions_) ||
         prefilter_.passes(record.name, record.words, record.bytes))) {
      goes_on_ = take_(at_);
    }
    at_.offset = record.end;
  }

 private:
  Prefilter prefilter_;
  bool wants_transactions_;
  Spot& at_;
  std::function<bool(const Spot&)> take_;
  bool goes_on_ = true;
};

std::optional<Sifted> sift_ahead(const Part& part, const File& file, Span chunk, Offset end,
                                 const Search& wanted) {
  const auto begin = guess_boundary(file, chunk.begin, end);
  if (!begin) return std::nullopt;
  Sifted sifted{*begin, {*begin}};
  Sifter sifter{part, wanted, sifted.end, [&sifted](const Spot& hit) {
                  sifted.hits.push_back(hit);
                  return sifted.hits.size() < kMostHitsAhead;
                }};
  return sifter.run(file, chunk.end, end) ? std::optional{std::move(sifted)} : std::nullopt;
}

}  // namespace

void search(const Part& part, const File& file, ReplayCursor& cursor, Offset end,
            const Search& wanted, const OnCommand& on_command, const Progress& progress) {
  const Span span{cursor.offset, std::max(cursor.offset, end)};
  RecordReader reader{file, span, 16 * kKiB};
  const auto hand_over = [&](const Spot& hit) {
    reader.seek(hit.offset);
    const Record* const record = reader.next();
    if (record == nullptr) throw_changed(part, hit.offset);
    on_command(command_of(part, file, *record, hit.db.value_or(Db{0}), hit.time));
    return true;
  };
  Spot at{cursor.offset, cursor.db, cursor.time};
  const auto reach = [&](Offset until) {
    if (!Sifter{part, wanted, at, hand_over}.run(file, until, span.end, progress)) {
      throw_changed(part, at.offset);
    }
  };
  ChunkHelpers<Sifted> helpers{
      span, wanted.sharing.value_or(Sharing::for_reading(file, span.size())),
      [&](Span chunk) { return sift_ahead(part, file, chunk, span.end, wanted); }};
  while (const auto chunk_begin = helpers.next_begin()) {
    reach(*chunk_begin);
    const auto ahead = helpers.take();
    if (ahead) reach(ahead->begin);
    if (!ahead || ahead->begin != at.offset) continue;
    for (const Spot& hit : ahead->hits) hand_over(hit.after(at));
    at = ahead->end.after(at);
  }
  reach(span.end);
  cursor = {at.offset, at.db.value_or(Db{0}), at.time};
}

}  // namespace aofkit
