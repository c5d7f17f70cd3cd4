#include <algorithm>

#include <aofkit/aofdir/codec/lzf.h>
#include <aofkit/aofdir/convert/conversion.h>
#include <aofkit/aofdir/convert/function_library.h>
#include <aofkit/aofdir/convert/rdb_flaws.h>
#include <aofkit/aofdir/io/mapped_array.h>
#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

// Beyond these in memory, the names are gone through in several passes.
constexpr std::uint64_t kMostHashes = 256 * kMiB / sizeof(std::uint64_t);
// Function libraries have names too, in a scope that is no database's.
constexpr std::uint64_t kLibraryScope = std::uint64_t{1} << 32U;

/// Gives the first bytes of what follows an item's type, as many as are asked for if there are.
using ReadBody = std::function<std::string_view(ByteCount most)>;

/// A key's name and the flaw in its value. A large plain string is not read.
class KeyJudge {
 public:
  KeyJudge(const Loader& loader, RdbVersion version)
      : version_(version), values_(loader, version) {}

  std::optional<ValueFlaw> judge(std::uint8_t type, const ReadBody& read, RdbItems* templates) {
    constexpr ByteCount kHeadSize = 64 * kKiB;
    const std::string_view head = read(kHeadSize);
    if (head.size() < kHeadSize) return judge(type, head, templates);
    if (type == 0 && is_plain_string(head)) return std::nullopt;
    return judge(type, read(~ByteCount{0}), templates);
  }

  std::optional<ValueFlaw> judge(std::uint8_t type, std::string_view bytes, RdbItems* templates) {
    RdbBytes body{bytes};
    try {
      name_ = body.string(room_);
    } catch (const RdbFault& fault) {
      name_ = {};
      return ValueFlaw{FlawKind::broken_value, fault.what()};
    }
    return values_.flaw_in({type, version_, body.rest(), templates});
  }

  /// Of the key that was judged last. It lasts as long as that one's bytes.
  [[nodiscard]] std::string_view name() const { return name_; }

 private:
  bool is_plain_string(std::string_view head) {
    try {
      RdbBytes body{head};
      name_ = body.string(room_);
      return body.byte() < 0xC0;
    } catch (const RdbFault&) {
      return false;
    }
  }

  RdbVersion version_;
  ValueJudge values_;
  std::string_view name_;
  std::string room_;
};

std::optional<ValueFlaw> flaw_in_opcode(std::uint8_t id, const Loader& loader, RdbVersion version) {
  const auto& target = loader.target;
  if (!target || !target->can_read(version)) return std::nullopt;
  if (id == kEarlyFunction && has(*target, Feature::early_functions_refused)) {
    return ValueFlaw{FlawKind::early_function, "a function from a release candidate of Redis 7.0"};
  }
  if (id == 107 || id == 121) return ValueFlaw{FlawKind::vendor_mark, "a mark of Redis Enterprise"};
  const bool is_function = id == kFunction || id == kEarlyFunction;
  if ((id == kSlotSizes && !has(*target, Feature::slot_sizes)) ||
      (is_function && !has(*target, Feature::multi_part))) {
    return ValueFlaw{FlawKind::unknown_to_target, "an opcode that is newer than the file's header"};
  }
  return std::nullopt;
}

/// Says only whether `find_flaws` may find anything.
class FlawWatch final : public RdbWatch {
 public:
  FlawWatch(const Loader& loader, RdbVersion version)
      : loader_(loader), version_(version), keys_(loader, version) {}

  [[gnu::flatten]] std::uint64_t see_short_strings(RdbInput& input, Offset until) override {
    is_suspect_ = is_suspect_ || placed_.held() > kMostHashes;
    if (is_suspect_) return input.skip_short_string_entries(until);
    NameHashes& hashes = db_ ? placed_ : unplaced_;
    const std::uint64_t scope = db_.value_or(0);
    bool are_whole = true;
    const std::uint64_t count = input.skip_short_string_entries(
        until,
        [&hashes, scope](std::string_view name) {
          hashes.add(hash_in_scope(hash_of_name(name), scope));
        },
        [&are_whole](std::string_view stored, std::uint64_t size) {
          are_whole = is_lzf(stored, size) && are_whole;
        });
    is_suspect_ = !are_whole;
    return count;
  }

  void see(std::uint8_t id, const File& file, Span body, std::string_view bytes) override {
    if (is_suspect_) return;
    std::optional<MappedBytes> mapped;
    const auto read = [&](ByteCount most) -> std::string_view {
      if (!bytes.empty()) return bytes;
      const ByteCount size = std::min(most, body.size());
      // A large value is held where the kernel can page it out, if there is a disk for that.
      if (size > 2 * kMiB &&
          try_quietly([&] { mapped.emplace(temporary_folder()).grow_to(size); })) {
        char* const copy = static_cast<char*>(mapped->data());
        return {copy, file.read_at(body.begin, {copy, size})};
      }
      return body_ = read_bytes(file, body.begin, size);
    };
    if (id <= kHighestRdbType) {
      is_suspect_ =
          (bytes.empty() ? keys_.judge(id, read, nullptr) : keys_.judge(id, bytes, nullptr))
              .has_value();
      return (db_ ? placed_ : unplaced_)
          .add(hash_in_scope(hash_of_name(keys_.name()), db_.value_or(0)));
    }
    is_suspect_ = flaw_in_opcode(id, loader_, version_).has_value();
    if (id == kSelect) db_ = RdbBytes{read(body.size())}.length();
    if (id != kFunction) return;
    try {
      const std::string name = library_name(RdbBytes{read(body.size())}.string());
      placed_.add(hash_in_scope(hash_of_name(name), kLibraryScope));
    } catch (const RdbFault&) {
      is_suspect_ = true;
    }
  }

  [[nodiscard]] std::unique_ptr<RdbWatch> for_helper() const override {
    auto helper = std::make_unique<FlawWatch>(loader_, version_);
    helper->db_.reset();
    helper->placed_ = placed_.companion();
    helper->unplaced_ = placed_.companion();
    return helper;
  }

  void end_stretch() override {
    placed_.shrink();
    unplaced_.shrink();
    keys_ = {loader_, version_};
    std::string{}.swap(body_);
  }

  void adopt(RdbWatch& later) override {
    auto& helper = dynamic_cast<FlawWatch&>(later);
    is_suspect_ = is_suspect_ || helper.is_suspect_ || placed_.held() > kMostHashes;
    if (is_suspect_) return;
    placed_.take(helper.unplaced_, *db_);
    placed_.take(helper.placed_, 0);
    if (helper.db_) db_ = helper.db_;
  }

  bool has_suspect() { return is_suspect_ || !placed_.repeats().empty(); }

 private:
  const Loader loader_;
  const RdbVersion version_;
  KeyJudge keys_;
  std::optional<std::uint64_t> db_ = 0;  // A helper knows it only once it has passed a SELECT.
  NameHashes placed_;
  NameHashes unplaced_;
  std::string body_;
  bool is_suspect_ = false;
};

class FlawFinder {
 public:
  FlawFinder(RdbItems& items, const std::vector<ItemRun>& runs, const Loader& loader)
      : items_(items), runs_(runs), loader_(loader), version_(*items.summary().version) {}

  RdbFlaws find() && {
    const std::uint64_t passes = (judge_each() / kMostHashes + 1) | 1U;
    std::vector<Offset> repeated;
    for (std::uint64_t pass = 0; pass < passes; ++pass) {
      NameHashes hashes;
      for_each_name([&](const RdbItem& /*item*/, const Name& /*name*/, std::uint64_t hash) {
        // An odd number of passes leaves the hashes of each spread evenly in all their bits.
        if (hash % passes == pass) hashes.add(hash);
      });
      find_repeats(std::exchange(hashes, {}).repeats(), repeated);
    }
    found_.unloadable.insert(found_.unloadable.end(), repeated.begin(), repeated.end());
    std::ranges::sort(found_.unloadable);
    return std::move(found_);
  }

 private:
  using Name = std::pair<std::uint64_t, std::string>;  // With its scope.

  /// `describe` is called only for the first of a kind.
  void note(FlawKind kind, Span span, const std::function<std::string()>& describe) {
    auto flaw = std::ranges::find(found_.kinds, kind, &RdbFlaw::kind);
    if (flaw == found_.kinds.end()) {
      flaw = found_.kinds.insert(flaw, {kind, describe(), span.begin});
    }
    ++flaw->count;
    flaw->bytes += span.size();
  }

  /// Returns the number of keys.
  std::uint64_t judge_each() {
    KeyJudge keys{loader_, version_};
    std::uint64_t count = 0;
    for_each_item(items_, runs_, false, [&](const RdbItem& item, Db db) {
      const ReadBody read = [&](ByteCount most) {
        const Offset begin = item.id_at + 1;
        return items_.bytes_of({begin, begin + std::min(most, item.span.end - begin)});
      };
      count += item.keys;
      auto flaw = item.keys > 0 ? keys.judge(item.id, read, &items_) : flaw_in_other(item);
      if (!flaw && item.has_vendor_mark) flaw = flaw_in_opcode(107, loader_, version_);
      if (!flaw) return;
      note(flaw->kind, item.span, [&] {
        return item.keys > 0 ? describe_key(keys.name(), db, flaw->cause) : flaw->cause;
      });
      if (costs_data(flaw->kind)) found_.unloadable.push_back(item.span.begin);
    });
    return count;
  }

  std::optional<ValueFlaw> flaw_in_other(const RdbItem& item) {
    try {
      if (item.id == kFunction) items_.body_of(item).check_string();
    } catch (const RdbFault& fault) {
      return ValueFlaw{FlawKind::broken_value,
                       fmt::format("a function library ({})", fault.what())};
    }
    return flaw_in_opcode(item.id, loader_, version_);
  }

  /// A server passes over a collection with no element, so its name is free.
  bool is_empty_collection(const RdbItem& key) {
    constexpr ByteCount kLongestChecked = 4 * kKiB;
    const bool is_listed = (key.id >= 1 && key.id <= 5) || key.id == 14 || key.id == 18;
    return is_listed && key.span.size() < kLongestChecked &&
           split_key(items_, key).second.bytes.size() == 1;
  }

  void for_each_name(const std::function<void(const RdbItem&, const Name&, std::uint64_t)>& visit) {
    for_each_item(items_, runs_, false, [&](const RdbItem& item, Db db) {
      if ((item.keys == 0 && item.id != kFunction) ||
          std::ranges::binary_search(found_.unloadable, item.span.begin) ||
          is_empty_collection(item)) {
        return;
      }
      const Name name = item.keys > 0
                            ? Name{db.value(), items_.name_of(item)}
                            : Name{kLibraryScope, library_name(items_.body_of(item).string())};
      visit(item, name, hash_in_scope(hash_of_name(name.second), name.first));
    });
  }

  void find_repeats(const std::vector<std::uint64_t>& suspects, std::vector<Offset>& repeated) {
    if (suspects.empty()) return;
    std::map<Name, Span> latest;
    for_each_name([&](const RdbItem& item, const Name& name, std::uint64_t hash) {
      if (!std::ranges::binary_search(suspects, hash)) return;
      const auto [known, is_new] = latest.try_emplace(name, item.span);
      if (is_new) return;
      repeated.push_back(known->second.begin);
      note(FlawKind::repeated_key, std::exchange(known->second, item.span), [&name] {
        return name.first == kLibraryScope
                   ? fmt::format("function library {} (it is there twice)",
                                 config_word(name.second))
                   : describe_key(name.second, Db{static_cast<std::uint32_t>(name.first)},
                                  "it is there twice");
      });
    });
  }

  RdbItems& items_;
  const std::vector<ItemRun>& runs_;
  const Loader& loader_;
  RdbVersion version_;
  RdbFlaws found_;
};

}  // namespace

std::string RdbFlaw::text() const {
  return count > 1 ? fmt::format("{}, and {} more like it", first, count - 1) : first;
}

void for_each_item(RdbItems& items, const std::vector<ItemRun>& runs, bool joins_strings,
                   const std::function<void(const RdbItem&, Db)>& visit) {
  Db db;
  for (const ItemRun& run : runs) {
    if (items.summary().end != run.span.begin) items.jump_to(run.span.begin);
    db = run.db.value_or(db);
    while (items.summary().end < run.span.end) {
      const auto item = items.next(joins_strings);
      if (!item) break;
      if (item->id == kSelect) db = Db{static_cast<std::uint32_t>(items.body_of(*item).length())};
      visit(*item, db);
    }
  }
}

RdbFlaws find_flaws(RdbItems& items, const std::vector<ItemRun>& runs, const Loader& loader) {
  return FlawFinder{items, runs, loader}.find();
}

std::pair<Examination, std::vector<RdbFlaw>> examine_for(const Loader& loader, const Part& part,
                                                         ExamineOptions options) {
  const auto version = rdb_version_of(&part);
  if (!version) return {examine(part, options), {}};
  auto watch = std::make_unique<FlawWatch>(loader, *version);
  options.rdb_watch = watch.get();
  Examination found = examine(part, options);
  if (!found.rdb || !found.rdb->problem.empty() || !std::exchange(watch, {})->has_suspect()) {
    return {std::move(found), std::vector<RdbFlaw>{}};
  }
  const auto file = part.open();
  try {
    RdbItems items{*file, part.end(), *version, options.progress};
    return {std::move(found), find_flaws(items, {kAllItems}, loader).kinds};
  } catch (const RdbFault&) {
    throw_changed(part, Offset{0});
  }
}

std::vector<RdbFlaw> flaws_of(const Part& part, const Progress& progress) {
  if (!rdb_version_of(&part)) return {};
  return examine_for({}, part, {.max_damage = 1, .progress = progress}).second;
}

void require_no_flaw(const std::vector<RdbFlaw>& flaws, const Part& part, const Operand& operand) {
  if (flaws.empty()) return;
  throw Error(
      ErrorKind::damaged, "a server would refuse " + flaws.front().text(),
      {.file = part.path,
       .offset = flaws.front().offset,
       .advice =
           Remedy{costs_data(flaws.front().kind) ? Cure::salvage : Cure::repair, operand}.text()});
}

std::vector<RdbFlaw> costly_flaws_of(const Part& part, const Progress& progress) {
  std::vector<RdbFlaw> flaws = flaws_of(part, progress);
  std::erase_if(flaws, [](const RdbFlaw& flaw) { return !costs_data(flaw.kind); });
  return flaws;
}

Loading loading_with(const std::vector<RdbFlaw>& flaws) {
  if (flaws.empty()) return Loading::as_it_is;
  return std::ranges::any_of(flaws, costs_data, &RdbFlaw::kind) ? Loading::never
                                                                : Loading::once_mended;
}

}  // namespace aofkit
