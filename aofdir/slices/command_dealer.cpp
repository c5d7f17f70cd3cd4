#include <algorithm>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/read/word_heads.h>
#include <aofkit/aofdir/slices/command_dealer.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

// With no more slices than these, any amount of copying is put up with.
constexpr std::size_t kFewSlices = 4;

/// A command has about 32 bytes or more, and most keys have several commands.
ByteCount filter_size_for(ByteCount command_bytes, const DealOptions& options) {
  const ByteCount most = std::min(options.memory / 8, options.wanted != nullptr ? kMiB : kGiB);
  return std::min(std::max(command_bytes / 32, 64 * kKiB), most);
}

KeyEvent event_for(KeyHash key, std::uint64_t step, KeyUse use, bool is_wanted) {
  KeyEvent event{key, 0, 0, use, is_wanted};
  event.step = step & 0xFF'FFFF'FFFF'FFFFU;
  return event;
}

}  // namespace

CommandDealer::Output::Output(const Path& path, std::size_t buffer_size)
    : file(local_file_system().create(path, only_us(FileKind::regular))),
      buffer(
          [this](std::string_view bytes) {
            file->write_at(end, bytes);
            end += bytes.size();
          },
          buffer_size) {}

CommandDealer::CommandDealer(const std::vector<PartRange>& ranges, const Path& folder,
                             const DealOptions& options)
    : ranges_(ranges),
      options_(options),
      owners_(std::make_shared<KeyOwners>(options.owners)),
      command_bytes_(command_bytes_in(ranges)),
      names_(filter_size_for(command_bytes_, options)),
      dependencies_(folder) {}

std::vector<Slice> CommandDealer::deal() {
  read_all();
  if (crosses_slices_) {
    is_resolved_ = true;
    if (options_.joins_owners && owners_->count > 1) dependencies_.join_owners(*owners_);
    for (;; owners_->count = std::max(kFewSlices, owners_->count / 4)) {
      dependencies_.resolve(*owners_);
      try {
        read_all();
        break;
      } catch (const TooManyCopies&) {
        // Fewer slices make fewer copies. One that then does not fit is split in its turn.
      }
    }
    dependencies_.resolve(*owners_);
  }
  for (std::size_t index = 0; index < slices_.size(); ++index) {
    Output& out = *outputs_[index];
    out.buffer.flush();
    if (out.commands == 0) continue;
    PartRange range = range_in(*out.file, PartType::incr, ranges_);
    range.commands = out.commands;
    slices_[index].ranges.push_back(std::move(range));
  }
  outputs_.clear();
  return std::move(slices_);
}

void CommandDealer::read_all() {
  outputs_.clear();
  slices_.clear();
  for (std::size_t index = 0; index < owners_->count; ++index) {
    auto folder = std::make_shared<PrivateFolder>(options_.next_folder());
    outputs_.push_back(
        std::make_unique<Output>(folder->path() / "commands.aof", buffer_size_for(owners_->count)));
    slices_.push_back(
        {.folder = std::move(folder), .owners = owners_, .self = SliceSet{1} << index});
  }
  homes_.clear();
  step_ = written_ = 0;
  replay_ranges(
      ranges_, [this](const Command& command) { deal(command); }, options_.progress);
}

CommandDealer::Kind CommandDealer::kind_of(const Command& command) const {
  using enum Kind::Form;
  if (equals_ignoring_case(command.name, "select")) return {select};
  if (equals_ignoring_case(command.name, "multi") || equals_ignoring_case(command.name, "exec")) {
    return {transaction};
  }
  const CommandFacts* const facts = find_command(own_name_of(command.part, command.name));
  if (facts == nullptr || !has_one_plain_key(*facts) || facts->name == "hsetex") return {any};
  const auto least = static_cast<std::uint64_t>(std::abs(facts->arity));
  // What the observer learns from such a command, it learns from the first.
  if (options_.observe && !is_resolved_) options_.observe(command, *facts);
  return {one_key, facts, least, facts->treats_keys_apart ? least : kMaxWordCount};
}

void CommandDealer::deal(const Command& command) {
  if (command.name.empty()) return deal_any(command);
  const Kind& kind = kinds_.of(command.name, [&] { return kind_of(command); });
  if (kind.form == Kind::Form::one_key && !command.bytes.empty() &&
      command.word_count >= kind.least_words && command.word_count <= kind.most_words) {
    const SliceSet slices =
        slices_for(first_argument(command.bytes), command.db, command.bytes.size(), [&] {
          return kind.facts->keys[0].use == KeyUse::replaced &&
                 (std::cmp_equal(command.word_count, kind.facts->first_option)
                      ? keys_in(*kind.facts, {}, command.word_count)
                      : keys_of(command, kind.facts, {}).ranges)[0]
                         .use == KeyUse::replaced;
        });
    if (slices != 0) write(slices, command);
  } else if (kind.form == Kind::Form::select) {
    if (command.word_count != 2) throw_unknown_keys(command);
    database_named(command.argument, command);
  } else if (kind.form == Kind::Form::transaction) {
    // It is left out, since a server would hold the whole transaction in memory.
    if (command.word_count != 1) throw_unknown_keys(command);
  } else {
    deal_any(command);
  }
}

void CommandDealer::deal_any(const Command& command) {
  const CommandFacts* const facts = facts_of(command);
  if (facts != nullptr && options_.observe && !is_resolved_) options_.observe(command, *facts);
  const CommandKeys keys = keys_of(command, facts, [&](std::string_view name) {
    try {
      return options_.find_module_keys(name);
    } catch (const NeedsWholeReplay&) {
      throw_unknown_keys(command);
    }
  });
  switch (keys.reach) {
    case CommandKeys::Reach::no_key: return write(1, command);
    case CommandKeys::Reach::each_key_apart: return deal_apart(command, keys.ranges.front());
    case CommandKeys::Reach::any_key:
      note_reach(command, *facts);
      return write(~SliceSet{0} >> (kMostSlices - slices_.size()), command);
    case CommandKeys::Reach::its_keys: break;
  }
  if (keys.count() > 1) return deal_linked(command, keys);
  SliceSet slices = 0;
  keys.for_each(command, [&](std::string_view name, Db db, KeyUse use) {
    slices = slices_for(name, db, command.span.size(), [use] { return use == KeyUse::replaced; });
  });
  write(slices, command);
}

void CommandDealer::deal_apart(const Command& command, const WordRange& keys) {
  const ByteCount size_of_each = command.span.size() * keys.step / (command.word_count - 1);
  std::string name;
  std::string bytes;
  SliceSet slices = 0;
  command.read_words([&](const WordPiece& piece) {
    if (piece.index == 0) return;
    bytes.clear();
    if (keys.holds(piece.index)) {
      if (piece.is_first()) name.clear();
      name += piece.bytes;
      if (!piece.is_last()) return;
      slices = slices_for(name, command.db, size_of_each,
                          [&keys] { return keys.use == KeyUse::replaced; });
      begin_command(slices, command.db);
      append_word_count(bytes, 1 + keys.step);
      for (const std::string_view word : {command.name, std::string_view{name}}) {
        append_word_size(bytes, word.size());
        bytes.append(word).append("\r\n");
      }
    } else {
      if (piece.is_first()) append_word_size(bytes, piece.size);
      bytes.append(piece.bytes).append(piece.is_last() ? "\r\n" : "");
    }
    write(slices, bytes);
  });
}

template <class Replaces>
SliceSet CommandDealer::slices_for(std::string_view name, Db db, ByteCount size,
                                   const Replaces& replaces) {
  ++step_;
  const bool wanted = is_wanted(name);
  if (!wanted && !has_links_) return 0;
  const std::uint64_t hash = hash_of_name(name);
  const SliceSet owner = wanted ? owners_->of(hash) : 0;
  if (owner != 0) {
    names_.add(hash);
    slices_[static_cast<std::size_t>(std::countr_zero(owner))].keys.add(name, hash, size);
  }
  // A key that has not shared a command yet is borrowed from the base on, if ever.
  if (!is_linked(hash)) return owner;
  if (is_resolved_) {
    dependencies_.pass(step_);
    return owner | dependencies_.borrowers_of(hash_of_key(name, home_of(db)));
  }
  if (!options_.is_cautious && replaces()) {
    dependencies_.note(event_for(hash_of_key(name, home_of(db)), step_, KeyUse::replaced, wanted));
  }
  return owner;
}

void CommandDealer::deal_linked(const Command& command, const CommandKeys& keys) {
  ++step_;
  const bool has_one_owner = owners_->count == 1 && !owners_->outer && options_.wanted == nullptr;
  has_links_ = !has_one_owner;
  keys.for_each(command, [&](std::string_view name, Db db, KeyUse use) {
    const KeyEvent event = event_for(
        hash_of_key(name, home_of(db)), step_,
        options_.is_cautious && use != KeyUse::read ? KeyUse::written : use, is_wanted(name));
    if (has_links_ && !is_resolved_) {
      dependencies_.note(event);
      names_.add(as_linked(event.key.of_name));
    }
    for_each_slice(event.owner(*owners_), [&](std::size_t owner) {
      names_.add(event.key.of_name);
      slices_[owner].keys.add(name, event.key.of_name, command.span.size());
    });
  });
  if (has_one_owner) return write(1, command);

  const auto events = is_resolved_ ? dependencies_.pass(step_) : dependencies_.noted_at(step_);
  const SliceSet running = slices_running(events, *owners_);
  const auto done_with = [&](const KeyEvent& event) {
    return running & ~(event.owner(*owners_) | event.borrowers);
  };
  const bool has_strangers = std::ranges::any_of(events, done_with);
  crosses_slices_ = crosses_slices_ || has_strangers;
  write(running, command);
  if (!has_strangers || !is_resolved_) return;
  // A borrowed key goes as soon as it has served, so that a slice ends with only its own.
  std::size_t index = 0;
  keys.for_each(command, [&](std::string_view name, Db db, KeyUse /*use*/) {
    if (index == events.size()) throw_changed(*command.part, command.span.begin);
    const KeyEvent& event = events[index++];
    if (event.use == KeyUse::removed || done_with(event) == 0) return;
    begin_command(done_with(event), db);
    write(done_with(event), encode_command({"DEL", name}));
  });
}

void CommandDealer::note_reach(const Command& command, const CommandFacts& facts) {
  if (facts.needs_cluster) {
    moves_slots_ = true;
    return;
  }
  const WordHeads heads{command};
  if (facts.effect == Effect::swaps_keys) {
    if (command.word_count != 3) throw_unknown_keys(command);
    const Db first = database_named(heads.words()[1], command);
    const Db second = database_named(heads.words()[2], command);
    const Db home_of_first = home_of(first);
    homes_[first] = home_of(second);
    homes_[second] = home_of_first;
    return;
  }
  if (command.word_count > 2 || options_in(facts, heads.words()).size() + 1 != command.word_count) {
    throw_unknown_keys(command);
  }
  is_all_flushed_ = is_all_flushed_ || facts.name == "flushall";
  flushed_homes_.insert(home_of(command.db));
}

void CommandDealer::begin_command(SliceSet slices, Db db) {
  if (!is_writing()) return;
  has_repeated_ = has_repeated_ || (slices & (slices - 1)) != 0;
  for_each_slice(slices, [&](std::size_t index) {
    Output& out = *outputs_[index];
    if (std::exchange(out.db, db) != db) out.buffer.write(encode_select(db));
    ++out.commands;
  });
}

void CommandDealer::write(SliceSet slices, std::string_view bytes) {
  if (!is_writing()) return;
  for_each_slice(slices, [&](std::size_t index) {
    outputs_[index]->buffer.write(bytes);
    written_ += bytes.size();
  });
  if (is_resolved_ && written_ > 3 * command_bytes_ + 16 * kMiB && owners_->count > kFewSlices) {
    throw TooManyCopies{};
  }
}

void CommandDealer::write(SliceSet slices, const Command& command) {
  begin_command(slices, command.db);
  if (!command.bytes.empty()) return write(slices, command.bytes);
  if (slices == 0 || !is_writing()) return;
  command.read_protocol([&](std::string_view bytes) { write(slices, bytes); });
}

Db CommandDealer::home_of(Db db) const {
  const auto swapped = homes_.find(db);
  return swapped == homes_.end() ? db : swapped->second;
}

std::optional<Db> CommandDealer::destination_of(Db db) const {
  if (is_all_flushed_ || flushed_homes_.contains(db)) return std::nullopt;
  const auto swapped = std::ranges::find(homes_, db, &std::map<Db, Db>::value_type::second);
  return swapped == homes_.end() ? db : swapped->first;
}

}  // namespace aofkit
