#include <algorithm>

#include <aofkit/aofdir/slices/command_dealer.h>
#include <aofkit/aofdir/slices/deal.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

// A type above this one means another thing in another version.
constexpr std::uint8_t kHighestLastingType = 28;

/// Writes each key of the base into the slices that need it, or else into the result.
class BaseDealer {
 public:
  BaseDealer(const std::vector<PartRange>& ranges, const CommandDealer& commands,
             const DealOptions& options, Dealt& dealt)
      : ranges_(ranges),
        base_(ranges.front()),
        commands_(commands),
        options_(options),
        dealt_(dealt),
        owners_(*dealt.slices.front().owners),
        deals_every_key_(options.deals_every_key || commands.moves_slots() || base_.imports_slots),
        version_(rdb_version_of(&base_.part).value()),
        file_(base_.part.open()),
        items_(*file_, base_.part.end(), version_, options.progress) {
    for (const Slice& slice : dealt.slices) {
      files_.push_back(local_file_system().create(slice.folder->path() / "base.rdb",
                                                  only_us(FileKind::regular)));
      writers_.push_back(std::make_unique<SnapshotWriter>(*files_.back(), version_,
                                                          buffer_size_for(dealt.slices.size())));
    }
  }

  void deal() {
    try {
      while (const auto item = items_.next(true)) {
        if (item->keys == 0) {
          deal_opcode(*item);
        } else if (item->is_run) {
          deal_run(items_.bytes_of(item->span));
        } else {
          deal_key(*item);
        }
      }
      items_.finish();
    } catch (const RdbFault& fault) {
      throw Error(ErrorKind::damaged, fmt::format("the RDB cannot be read: {}", fault.what()),
                  {.file = base_.part.path, .offset = items_.summary().end});
    }
    for (std::size_t index = 0; index < writers_.size(); ++index) {
      writers_[index]->finish({}, true, {});
      PartRange range = range_in(*files_[index], PartType::base, ranges_);
      range.keys = writers_[index]->keys();
      std::vector<PartRange>& ranges = dealt_.slices[index].ranges;
      ranges.insert(ranges.begin(), std::move(range));
    }
  }

 private:
  struct Route {
    SliceSet slices = 0;
    bool is_untouched = false;
  };

  Route route_of(std::string_view name, ByteCount size, bool may_pass) {
    Route route{commands_.borrowers_of(name, db_)};
    if (options_.wanted != nullptr && !options_.wanted->matches(name)) return route;
    const std::uint64_t hash = hash_of_name(name);
    if (may_pass && !deals_every_key_ && !commands_.may_touch(hash)) {
      route.is_untouched = destination_.has_value();
      return route;
    }
    for_each_slice(owners_.of(hash), [&](std::size_t owner) {
      dealt_.slices[owner].keys.add(name, hash, size);
      route.slices |= SliceSet{1} << owner;
    });
    return route;
  }

  /// Null if they are not kept.
  SnapshotWriter* begin_untouched(std::uint64_t keys, ByteCount size, bool do_expire) {
    dealt_.untouched_bytes += size;
    if (options_.untouched != nullptr) {
      options_.untouched->begin_keys(*destination_, keys, do_expire);
    }
    return options_.untouched;
  }

  void deal_run(std::string_view run) {
    std::string_view untouched;  // Neighbours go in one piece.
    std::uint64_t count = 0;
    const auto flush = [&] {
      if (count == 0) return;
      SnapshotWriter* const out = begin_untouched(std::exchange(count, 0), untouched.size(), false);
      if (out != nullptr) out->write(untouched);
    };
    for_each_short_string(run, [&](std::string_view name, std::string_view bytes) {
      const Route route = route_of(name, bytes.size(), true);
      if (route.is_untouched) {
        untouched = {count++ == 0 ? bytes.begin() : untouched.begin(), bytes.end()};
      } else {
        flush();
      }
      for_each_slice(route.slices, [&](std::size_t index) {
        writers_[index]->begin_keys(db_, 1, false);
        writers_[index]->write(bytes);
      });
    });
    flush();
  }

  void deal_key(const RdbItem& key) {
    dealt_.eviction_counter = std::max(dealt_.eviction_counter, key.eviction_counter);
    const bool may_pass = key.id <= kHighestLastingType || passes_as_it_is();
    const Route route = route_of(items_.name_of(key), key.span.size(), may_pass);
    if (route.is_untouched) {
      copy(key, begin_untouched(1, key.span.size(), key.expiry.has_value()));
    }
    for_each_slice(route.slices, [&](std::size_t index) {
      writers_[index]->begin_keys(db_, 1, key.expiry.has_value());
      copy(key, writers_[index].get());
    });
  }

  void deal_opcode(const RdbItem& item) {
    const bool is_template = item.id == kHashTemplate && version_.dialect == RdbDialect::redis;
    if (item.id == kHashTemplate && !is_template) {
      throw NeedsWholeReplay{"the base has commands among its keys"};
    }
    if (is_in_head_ && options_.untouched != nullptr) {
      is_in_head_ = items_.summary().keys == 0 && item.id != kSelect && !is_template;
      if (is_in_head_) options_.untouched->expect_head(item.span.end.value() - kRdbHeaderSize);
    }
    if (item.id == kSelect) {
      db_ = Db{static_cast<std::uint32_t>(items_.body_of(item).length())};
      destination_ = commands_.destination_of(db_);
    }
    if (item.id == kSelect || is_size_hint(items_, item)) return;
    if (is_template && passes_as_it_is()) copy(item, options_.untouched);
    const bool is_function = item.id == kFunction || item.id == kEarlyFunction;
    for (const auto& writer : std::span{writers_}.first(is_function ? 1 : writers_.size())) {
      copy(item, writer.get());
    }
  }

  [[nodiscard]] bool passes_as_it_is() const {
    return options_.untouched == nullptr || options_.untouched->version() == version_;
  }

  void copy(const RdbItem& item, SnapshotWriter* to) {
    if (to != nullptr) items_.copy(item.span, [to](std::string_view bytes) { to->write(bytes); });
  }

  const std::vector<PartRange>& ranges_;
  const PartRange& base_;
  const CommandDealer& commands_;
  const DealOptions& options_;
  Dealt& dealt_;
  const KeyOwners& owners_;
  bool deals_every_key_;
  RdbVersion version_;
  std::shared_ptr<const File> file_;
  RdbItems items_;
  std::vector<std::unique_ptr<File>> files_;
  std::vector<std::unique_ptr<SnapshotWriter>> writers_;
  Db db_;
  std::optional<Db> destination_ = commands_.destination_of(Db{0});
  bool is_in_head_ = true;
};

}  // namespace

Dealt deal(const std::vector<PartRange>& ranges, const Path& folder, const DealOptions& options) {
  for (const PartRange& range : ranges) {
    if (range.commands_begin == Offset{0} || (range.is_walkable && &range == &ranges.front())) {
      continue;
    }
    throw NeedsWholeReplay{printable(range.part.entry.file) +
                           (range.is_walkable ? " starts with a second snapshot"
                                              : " has what only a server can read")};
  }
  CommandDealer commands{ranges, folder, options};
  Dealt dealt{.slices = commands.deal(), .has_repeated = commands.has_repeated()};
  if (base_bytes_in(ranges) > 0) BaseDealer{ranges, commands, options, dealt}.deal();
  dealt.slices.front().is_first = true;
  std::erase_if(dealt.slices,
                [](const Slice& slice) { return !slice.is_first && !slice.keys.has_any; });
  return dealt;
}

ByteCount base_bytes_in(const std::vector<PartRange>& ranges) {
  return ranges.empty() ? 0 : ranges.front().commands_begin.value();
}

ByteCount command_bytes_in(const std::vector<PartRange>& ranges) {
  ByteCount bytes = 0;
  for (const PartRange& range : ranges) {
    bytes += std::max(range.end, range.commands_begin) - range.commands_begin;
  }
  return bytes;
}

std::size_t buffer_size_for(std::size_t files) {
  return std::clamp(kMiB / files, 16 * kKiB, 128 * kKiB);
}

PartRange range_in(const File& file, PartType type, const std::vector<PartRange>& source) {
  const bool is_base = type == PartType::base;
  const Offset end = whole(file).end;
  return {
      .part = {.entry = {file.path().filename().string()},
               .type = type,
               .path = file.path(),
               .info = file.info(),
               .format = is_base ? PartFormat::rdb : PartFormat::aof,
               .files = &local_file_system(),
               .renamed_commands = source.empty() ? nullptr : source.back().part.renamed_commands},
      .end = end,
      .commands_begin = is_base ? end : Offset{0},
      .is_walkable = is_base};
}

}  // namespace aofkit
