#include <algorithm>

#include <aofkit/aofdir/codec/rdb_collections.h>
#include <aofkit/aofdir/codec/rdb_stream.h>
#include <aofkit/aofdir/convert/function_library.h>
#include <aofkit/aofdir/convert/rdb_converter.h>
#include <aofkit/aofdir/convert/reencode.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

constexpr RdbVersion kOldestTarget{RdbDialect::redis, 9};

class RdbConverter {
 public:
  RdbConverter(RdbItems& items, RdbOutput& out, RdbVersion written, const Conversion& conversion,
               Losses& losses)
      : items_(items),
        out_(out),
        read_(*items.summary().version),
        conversion_(conversion),
        losses_(losses),
        result_{.end = Offset{kRdbHeaderSize}, .version = written},
        kept_{result_.end, result_.end} {}

  /// With `suspect`, the file, each key must first show itself whole.
  void run(const File* suspect) {
    while (const auto item =
               items_.next(suspect == nullptr && conversion_.deadlines == Deadlines{})) {
      if (suspect != nullptr) require_whole(*item, *suspect);
      if (item->keys == 0) {
        take_opcode(*item);
      } else if (take_key(*item)) {
        result_.keys += item->keys;
      }
      result_.end = kept_.end = item->span.end;
    }
    result_.reached_its_end = true;
    result_.end = items_.summary().end + (read_.number >= 5 ? 9 : 1);
    items_.finish();
  }

  void copy_kept() {
    items_.copy(kept_, [this](std::string_view bytes) { out_.raw(bytes); });
    kept_.begin = kept_.end;
  }

  [[nodiscard]] const ConvertedRdb& result() const { return result_; }

 private:
  void require_whole(const RdbItem& item, const File& file) {
    // A run of NULs reads as empty keys, and may have begun inside this one.
    constexpr std::size_t kRun = 8;
    if (read_bytes(file, item.span.end - 1, kRun).find_first_not_of('\0') == std::string::npos) {
      throw_broken("NULs have taken the place of its keys");
    }
    const ValueKind kind = item.keys > 0 ? value_type(item.id, read_).kind : ValueKind::other;
    if (kind == ValueKind::other || kind == ValueKind::module) return;
    RdbBytes value = items_.body_of(item);
    value.string();
    if (kind == ValueKind::string) {
      value.string();
    } else if (kind == ValueKind::stream) {
      for_each_entry(read_stream(item.id, value),
                     [](StreamId /*id*/, const std::vector<std::string>& /*pairs*/) {});
    } else {
      std::vector<std::size_t> names;
      for_each_element({item.id, read_, value.rest(), &items_},
                       [&names, kind](const Element& element) {
                         if (kind != ValueKind::list) {
                           names.push_back(std::hash<std::string_view>{}(element.name));
                         }
                       });
      std::ranges::sort(names);
      if (std::ranges::adjacent_find(names) != names.end()) throw_broken("a member is there twice");
    }
  }

  /// Copies what precedes `from`, and leaves the rest of the item to the caller.
  void replace(const RdbItem& item, Offset from) {
    kept_.end = from;
    copy_kept();
    kept_ = {item.span.end, item.span.end};
    result_.is_changed = true;
  }

  bool drops_module(std::uint64_t id, const std::string& example) {
    const std::string name = module_name(id);
    if (!matches_any(conversion_.dropped_modules, name)) return false;
    losses_.drop_of_module(name, example);
    return true;
  }

  void lose(const RdbItem& key, std::string_view what) {
    losses_.lose(describe_key(items_.body_of(key).string(), db_, what));
  }

  /// Returns whether the output has it.
  bool take_key(const RdbItem& key) {
    const ValueType type = value_type(key.id, read_);
    if (type.kind == ValueKind::module && !conversion_.dropped_modules.empty()) {
      RdbBytes body = items_.body_of(key);
      const std::string name = body.string();
      if (drops_module(body.length(), "key " + config_word(name.substr(0, 200)))) {
        replace(key, key.span.begin);
        return false;
      }
    }
    const Deadlines& deadlines = conversion_.deadlines;
    if (deadlines.has_run_out(key.expiry) ||
        (deadlines != Deadlines{} && type.kind == ValueKind::hash &&
         has_run_out(split_key(items_, key).second, deadlines))) {
      replace(key, key.span.begin);
      ++result_.expired_keys;
      return false;
    }
    if ((key.has_vendor_mark && conversion_.target) || deadlines.moved(key.expiry) != key.expiry) {
      write_expiry_anew(key);
    }
    take_value(key);
    return true;
  }

  /// Of what else describes the key, only a mark of Redis's own is worth keeping.
  void write_expiry_anew(const RdbItem& key) {
    constexpr ByteCount kExpirySize = 9;
    replace(key, key.span.begin);
    if (const auto expiry = conversion_.deadlines.moved(key.expiry)) {
      out_.byte(kExpiry);
      out_.eight_bytes(static_cast<std::uint64_t>(*expiry));
    }
    // A server writes the expiry first.
    const Offset rest =
        key.redis_mark != 0 && !key.has_vendor_mark ? key.span.begin + kExpirySize : key.id_at;
    kept_ = {rest, rest};
  }

  void take_value(const RdbItem& key) {
    const RdbVersion written = result_.version;
    const bool keeps_mark = written.dialect == RdbDialect::redis &&
                            written.number >= (key.redis_mark == kKeyMetadata ? 13 : read_.number);
    if (key.redis_mark != 0 && !keeps_mark) {
      lose(key, key.redis_mark == kKeyMetadata ? "a module's metadata" : "kept from eviction");
    }
    const Fitting fitting{written, conversion_.deadlines};
    const bool is_reencoded = needs_reencoding({key.id, read_}, fitting);
    const bool may_misfit = conversion_.target && has_listpacks({key.id, read_});
    if (!is_reencoded && !may_misfit) return;
    const auto refitted =
        may_misfit ? with_trailers(split_key(items_, key).second, trailers_of(*conversion_.target))
                   : std::nullopt;
    if (!is_reencoded && !refitted) return;
    replace(key, key.id_at);
    auto [name, value] = split_key(items_, key);
    if (refitted) value.bytes = *refitted;
    if (!is_reencoded) {
      out_.byte(key.id);
      out_.raw(name);
      out_.raw(value.bytes);
    } else if (const auto what = reencode(value, name, fitting, out_, losses_)) {
      lose(key, *what);
    }
  }

  void take_opcode(const RdbItem& item) {
    if (item.id == kSelect) db_ = Db{static_cast<std::uint32_t>(items_.body_of(item).length())};
    if (is_left_out(item)) replace(item, item.id_at);
  }

  bool is_left_out(const RdbItem& item) {
    const RdbVersion written = result_.version;
    const auto& target = conversion_.target;
    const bool is_valkeys = read_.dialect == RdbDialect::valkey;
    switch (item.id) {
      case kModuleAux:
        return !conversion_.dropped_modules.empty() &&
               drops_module(items_.body_of(item).length(), "its own settings");
      case kFunction:
        return target && !admit_library(items_.body_of(item).string(), writer_of(items_.summary()),
                                        *target, losses_);
      case kEarlyFunction:
        if (target) losses_.lose("a function from a release candidate of Redis 7.0");
        return false;
      case kSlotSizes: return written != read_;
      case kKeyMetadata:
        if (written.dialect != RdbDialect::valkey) {
          losses_.lose("a move of slots that is under way");
        }
        return false;
      case kHashTemplate:
        if (is_valkeys && written != read_) losses_.lose("a command inside the snapshot");
        return !is_valkeys && !value_type(30, read_).is_in(written);
      default: return false;
    }
  }

  RdbItems& items_;
  RdbOutput& out_;
  RdbVersion read_;
  const Conversion& conversion_;
  Losses& losses_;
  ConvertedRdb result_;
  Span kept_;  // Read, and still to be copied.
  Db db_;
};

}  // namespace

ServerVersion writer_of(const RdbSummary& rdb) {
  const bool is_valkey = rdb.writer.starts_with("valkey-");
  return oldest_writer_of(rdb.version.value_or(kOldestTarget),
                          is_valkey ? std::optional{ServerVersion::Family::valkey} : std::nullopt);
}

ConvertedRdb convert_rdb(const Part& part, const Conversion& conversion, bool salvages,
                         const Sink& sink, Losses& losses, const Progress& progress) {
  const auto version = rdb_version_of(&part);
  if (!version && salvages) {
    RdbOutput{kOldestTarget, sink}.finish(false);
    return {.version = kOldestTarget, .is_changed = true};
  }
  if (!version) {
    throw Error(ErrorKind::damaged, "is compressed as a whole, or is no RDB",
                {.file = part.path,
                 .advice = "have the server that wrote it save again with 'rdbcompression yes'"});
  }
  const auto& target = conversion.target;
  const RdbVersion written = target && !target->can_read(*version) ? target->rdb() : *version;
  if (written != *version && written.number < kOldestTarget.number) {
    throw Error(
        ErrorKind::refused,
        fmt::format("cannot be converted for {}, which is older than Redis 5.0", target->name()),
        {.file = part.path, .advice = "export it with --format aof"});
  }
  const auto file = part.open();
  RdbItems items{*file, part.end(), *version, progress};
  RdbOutput out{written, sink};
  RdbConverter converter{items, out, written, conversion, losses};
  try {
    converter.run(salvages ? file.get() : nullptr);
  } catch (const RdbFault& fault) {
    if (!salvages) {
      throw Error(ErrorKind::damaged, fmt::format("the RDB cannot be read: {}", fault.what()),
                  {.file = part.path, .offset = converter.result().end});
    }
  }
  converter.copy_kept();
  out.finish(!salvages && items.summary().verdict == RdbVerdict::verified);
  ConvertedRdb result = converter.result();
  result.is_changed = result.is_changed || salvages || written != *version;
  return result;
}

}  // namespace aofkit
