#include <aofkit/aofdir/read/stored_keys.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/core/format.h>

namespace aofkit {
ValueSource StoredKey::source() const {
  if (item.span.size() <= kMiB + name.size()) return value();
  // A name that is stored compressed is shorter.
  const Offset begin = item.id_at + 1;
  RdbBytes head{items->bytes_of({begin, begin + name.size() + 64})};
  const std::string_view start = head.rest();
  head.skip_string();
  return {{item.id, *items->summary().version, {}, items},
          items->file(),
          {begin + head.since(start).size(), item.span.end}};
}

SnapshotReader::SnapshotReader(Part part, Progress progress)
    : part_(std::move(part)), progress_(std::move(progress)), file_(part_.open()) {}

void SnapshotReader::for_each(const OnStoredKey& visit,
                              const OnFunctionLibrary& on_function_library) {
  const auto version = rdb_version_of(&part_);
  if (!version) {
    throw Error(ErrorKind::damaged, "is no RDB that aofkit can open", {.file = part_.path});
  }
  items_ = std::make_unique<RdbItems>(*file_, part_.end(), *version, progress_);
  RdbItems& items = *items_;
  StoredKey key{.items = &items};
  std::string run;
  try {
    while (const auto item = items.next(true)) {
      if (item->is_run) {
        run = items.bytes_of(item->span);
        key.item = {.span = {item->span.begin, item->span.begin}, .keys = 1};
        for_each_short_string(run, [&](std::string_view name, std::string_view bytes) {
          key.item.id_at = key.item.span.begin = key.item.span.end;
          key.item.span.end += bytes.size();
          key.name = name;
          visit(key);
        });
      } else if (item->keys > 0) {
        key.item = *item;
        key.name = items.name_of(*item);
        visit(key);
      } else if (item->id == kSelect) {
        key.db = Db{static_cast<std::uint32_t>(items.body_of(*item).length())};
      } else if (item->id == kFunction && on_function_library) {
        on_function_library(items.body_of(*item).string());
      }
    }
    items.finish();
  } catch (const RdbFault& fault) {
    throw Error(ErrorKind::damaged, fmt::format("the RDB cannot be read: {}", fault.what()),
                {.file = part_.path, .offset = items.summary().end});
  }
  items.expect_jumps();
}

void throw_undecodable(Db db, std::string_view name, const RdbFault& fault) {
  throw Error(ErrorKind::damaged,
              fmt::format("the value of key {} in database {} cannot be read: {}",
                          config_word(name.substr(0, 200)), db, fault.what()));
}

}  // namespace aofkit
