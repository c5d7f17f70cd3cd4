#include "tools/aofctl/key_printer.h"

#include <cmath>

#include <aofkit/aofdir/codec/rdb_stream.h>
#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit::cli {
namespace {

constexpr std::size_t kPrintedAtOnce = 256 * kKiB;

bool is_shown_as_dump(const StoredValue& value) {
  return is_opaque(value) && !is_array(value.type, value.version);
}

std::string score_text(double score) {
  constexpr double kLargestWhole = 1e15;
  if (score == std::floor(score) && std::abs(score) < kLargestWhole) {
    return std::to_string(static_cast<std::int64_t>(score));
  }
  return fmt::format("{}", score);
}

/// Whether a spreadsheet may take a cell that starts so for a formula. The last are its wide forms.
bool starts_formula(std::string_view text) {
  return (!text.empty() && contains("=+-@ \t\r\n", text.substr(0, 1))) ||
         text.starts_with("\xEF\xBC");
}

StoredStream for_each_shown_entry(const ShownValue& shown, const OnEntry& visit,
                                  std::string& room) {
  std::size_t index = 0;
  const auto see = [&](StreamId id, const std::vector<std::string>& pairs) {
    if (shown.elements == nullptr || shown.elements->at(index++)) visit(id, pairs);
  };
  return read_stream(shown.value, see, room);
}

}  // namespace

void for_each_shown_element(const ShownValue& shown,
                            const std::function<void(const Element&)>& visit) {
  const ValueSource& value = shown.value;
  std::size_t index = 0;
  const auto see = [&](const Element& element) {
    if (shown.deadlines.has_run_out(element.expiry)) return;
    if (shown.elements == nullptr || shown.elements->at(index++)) visit(element);
  };
  if (is_opaque(value)) return for_each_array_element(value, see);
  // The other encodings are in order already.
  const bool is_unordered =
      value.type == 2 || value.type == 3 || value.type == 5 || value.type == 20;
  if (!is_unordered || value.unread.size() > 0 || value.bytes.size() > kMiB) {
    return for_each_element(value, see);
  }
  std::vector<std::pair<double, std::string>> members;
  for_each_element(value, [&members](const Element& element) {
    members.emplace_back(element.score, element.name);
  });
  // A server saves a sorted set from its end.
  std::ranges::reverse(members);
  if (!std::ranges::is_sorted(members)) std::ranges::sort(members);
  for (const auto& [score, name] : members) see({.name = name, .score = score});
}

void KeyPrinter::flush() {
  if (!out_.empty()) sink_(out_);
  out_.clear();
}

void KeyPrinter::raw(std::string_view text) {
  if (is_in_cell_) {
    for (const char letter : text) out_.append(letter == '"' ? 2 : 1, letter);
  } else if (text.size() == 1) {
    out_ += text.front();
  } else {
    out_ += text;
  }
  if (out_.size() >= kPrintedAtOnce) flush();
}

std::size_t KeyPrinter::append(std::string_view bytes, Quoting quoting, bool is_last) {
  std::size_t done = 0;
  if (quoting == Quoting::csv && !bytes.empty() && std::exchange(opens_cell_, false) &&
      starts_formula(bytes)) {
    out_ += fmt::format("\\x{:02x}", static_cast<unsigned char>(bytes[done++]));
  }
  do {
    const std::string_view piece = bytes.substr(done, kPrintedAtOnce / 4);
    const bool is_rest = done + piece.size() == bytes.size();
    std::string text;
    done += append_quoted(is_in_cell_ ? text : out_, piece, quoting, is_rest && is_last);
    if (is_in_cell_ || out_.size() >= kPrintedAtOnce) raw(text);
    if (is_rest) break;
  } while (done < bytes.size());
  return done;
}

void KeyPrinter::quoted(std::string_view bytes, Quoting quoting) {
  raw("\"");
  opens_cell_ = true;
  append(bytes, quoting, true);
  raw("\"");
}

/// A string, or the `DUMP` of a value that aofkit cannot decode.
void KeyPrinter::quoted_pieces(const ValueSource& value, Quoting quoting) {
  raw("\"");
  opens_cell_ = true;
  pending_.clear();
  const Sink take = [this, quoting](std::string_view piece) {
    pending_ += piece;
    if (pending_.size() > kKiB) pending_.erase(0, append(pending_, quoting, false));
  };
  if (value.type == 0) {
    ValueInput{value}.read_string(take);
  } else {
    ++opaque_values_;
    RdbOutput dump{value.version, take, RdbOutput::Frame::payload};
    dump.byte(value.type);
    ValueInput{value}.read_rest([&dump](std::string_view piece) { dump.raw(piece); });
    dump.finish(true);
  }
  append(pending_, quoting, true);
  raw("\"");
}

void KeyPrinter::word(std::string_view bytes) {
  needs_quotes(bytes) ? quoted(bytes, Quoting::terminal) : raw(bytes);
}

void KeyPrinter::json_value(const ShownValue& shown) {
  const ValueSource& value = shown.value;
  if (value.type == 0 || is_shown_as_dump(value)) return quoted_pieces(value, Quoting::json);
  const ValueKind kind = value.facts().kind;
  if (kind == ValueKind::stream) return json_stream(shown);
  const bool is_object = kind != ValueKind::list && kind != ValueKind::set;
  raw(is_object ? "{" : "[");
  bool is_first = true;
  for_each_shown_element(shown, [&](const Element& element) {
    if (!std::exchange(is_first, false)) raw(",");
    quoted(element.name, Quoting::json);
    if (!is_object) return;
    raw(":");
    quoted(
        kind == ValueKind::sorted_set ? std::string_view{score_text(element.score)} : element.value,
        Quoting::json);
  });
  raw(is_object ? "}" : "]");
}

void KeyPrinter::json_stream(const ShownValue& shown) {
  raw(R"({"entries":[)");
  bool is_first = true;
  std::string room;
  const auto add_entry = [&](StreamId id, const std::vector<std::string>& pairs) {
    raw(fmt::format(R"({}{{"id":"{}","fields":[)", std::exchange(is_first, false) ? "" : ",",
                    id.text()));
    for (const std::string& text : pairs) {
      if (&text != &pairs.front()) raw(",");
      quoted(text, Quoting::json);
    }
    raw("]}");
  };
  const StoredStream stream = for_each_shown_entry(shown, add_entry, room);
  raw(fmt::format(R"(],"last_id":"{}","groups":[)", stream.last.text()));
  for (const StoredStream::Group& group : stream.groups) {
    raw(&group == &stream.groups.front() ? R"({"name":)" : R"(,{"name":)");
    quoted(group.name, Quoting::json);
    raw(fmt::format(R"(,"last_delivered_id":"{}","consumers":[)", group.last_delivered.text()));
    for (const StoredStream::Consumer& consumer : group.consumers) {
      raw(&consumer == &group.consumers.front() ? R"({"name":)" : R"(,{"name":)");
      quoted(consumer.name, Quoting::json);
      raw(R"(,"pending":[)");
      for (RdbBytes ids{consumer.pending_ids}; !ids.rest().empty();) {
        const std::string id = StreamId::read(ids).text();
        raw(fmt::format(R"("{}"{})", id, ids.rest().empty() ? "" : ","));
      }
      raw("]}");
    }
    raw("]}");
  }
  raw("]}");
}

void KeyPrinter::begin_object(Db db, std::string_view name) {
  out_ += R"({"key":)";
  quoted(name, Quoting::json);
  const fmt::format_int number{db.value()};
  out_.append(R"(,"db":)").append(number.data(), number.size());
}

void KeyPrinter::add_expiry(std::string_view field, std::optional<std::int64_t> expiry) {
  if (expiry) return raw(fmt::format(R"(,"{0}":{1},"{0}_ms":{2})", field, *expiry / 1000, *expiry));
  out_.append(",\"").append(field).append("\":null");
}

void KeyPrinter::add_value(std::string_view field, const ShownValue* shown) {
  out_.append(",\"").append(field).append("\":");
  if (shown == nullptr) return raw("null");
  json_value(*shown);
  if (shown->value.type == 0 || !shown->value.can_expire_fields() || !shown->deadlines.shift) {
    return;
  }
  raw(field == "value" ? R"(,"field_expiries_ms":{)"
                       : fmt::format(R"(,"field_expiries_{}_ms":{{)", field));
  bool is_first = true;
  for_each_shown_element(*shown, [&](const Element& element) {
    if (!element.expiry) return;
    if (!std::exchange(is_first, false)) raw(",");
    quoted(element.name, Quoting::json);
    raw(fmt::format(":{}", shown->deadlines.moved(element.expiry).value()));
  });
  raw("}");
}

void KeyPrinter::add_fields(const Json& fields) {
  const std::string text = json_text(fields, -1);
  raw("," + text.substr(1, text.size() - 2));
}

void KeyPrinter::print_lines(const ShownValue& shown, std::string_view margin) {
  const ValueSource& value = shown.value;
  const ValueKind kind = value.facts().kind;
  if (kind == ValueKind::stream) return print_stream(shown, margin);
  if (kind == ValueKind::string || is_shown_as_dump(value)) {
    raw(margin);
    quoted_pieces(value, Quoting::terminal);
    return raw("\n");
  }
  for_each_shown_element(shown, [&](const Element& element) {
    raw(margin);
    word(element.name);
    if (kind != ValueKind::list && kind != ValueKind::set) {
      raw(" = ");
      word(kind == ValueKind::sorted_set ? std::string_view{score_text(element.score)}
                                         : element.value);
    }
    raw(element.expiry ? fmt::format(" ({})\n", expiry_label(element.expiry)) : "\n");
  });
}

void KeyPrinter::print_stream(const ShownValue& shown, std::string_view margin) {
  std::string room;
  const auto print_entry = [&](StreamId id, const std::vector<std::string>& pairs) {
    raw(fmt::format("{}{}", margin, id.text()));
    for (const std::string& text : pairs) {
      raw(" ");
      word(text);
    }
    raw("\n");
  };
  const StoredStream stream = for_each_shown_entry(shown, print_entry, room);
  raw(fmt::format("{}last id {}\n", margin, stream.last.text()));
  for (const StoredStream::Group& group : stream.groups) {
    raw(fmt::format("{}group {}: delivered up to {}, {} pending, {}\n", margin,
                    config_word(group.name), group.last_delivered.text(),
                    RdbBytes{group.pending}.length(), counted(group.consumers.size(), "consumer")));
  }
}

void KeyPrinter::print_csv_header() { raw("key,db,type,expiry,value\r\n"); }

void KeyPrinter::print_row(const StoredKey& key, const ShownValue& shown,
                           std::optional<std::int64_t> expiry) {
  const ValueSource& value = shown.value;
  quoted(key.name, Quoting::csv);
  raw(fmt::format(",{},{},{},", key.db, type_name(value.type, value.version),
                  expiry ? std::to_string(std::max<std::int64_t>(*expiry, 0) / 1000) : ""));
  if (value.type == 0 || is_shown_as_dump(value)) {
    quoted_pieces(value, Quoting::csv);
  } else {
    raw("\"");
    is_in_cell_ = true;
    json_value(shown);
    is_in_cell_ = false;
    raw("\"");
  }
  raw("\r\n");
}

/// Most keys are such, and this way takes half the time.
void KeyPrinter::print_short_string(const StoredKey& key) {
  using namespace std::string_view_literals;
  if (std::exchange(db_, key.db) != key.db || middle_.empty()) {
    middle_ = fmt::format(R"(","db":{},"type":"string","expiry":null,"value":")", key.db);
  }
  out_ += R"({"key":")"sv;
  append_quoted(out_, key.name, Quoting::json);
  out_ += middle_;
  RdbBytes body = key.items->body_of(key.item);
  body.string(room_);
  append_quoted(out_, body.string(room_), Quoting::json);
  out_ += "\"}\n"sv;
  if (out_.size() >= kPrintedAtOnce) flush();
}

void KeyPrinter::print(const StoredKey& key, const Deadlines& deadlines) {
  if (style_ == Style::json && key.item.id == 0 && !key.item.expiry &&
      key.item.span.size() < kKiB) {
    return decoding(key.db, key.name, [&] { print_short_string(key); });
  }
  const ShownValue shown{key.source(), deadlines};
  const auto expiry = deadlines.moved(key.item.expiry);
  const std::string_view type = type_name(shown.value.type, shown.value.version);
  decoding(key.db, key.name, [&] {
    if (style_ == Style::csv) return print_row(key, shown, expiry);
    if (style_ == Style::text) {
      raw(fmt::format("{}: {}, {}\n", key_label(key.db, key.name), type, expiry_label(expiry)));
      return print_lines(shown, "  ");
    }
    begin_object(key.db, key.name);
    out_.append(R"(,"type":")").append(type) += '"';
    add_expiry("expiry", expiry);
    add_value("value", &shown);
    end_object();
  });
}

std::string key_label(Db db, std::string_view name) {
  std::string label{name};
  if (needs_quotes(name)) {
    label = "\"";
    append_quoted(label, name, Quoting::terminal);
    label += '"';
  }
  return db == Db{0} ? label : fmt::format("{} (db{})", label, db);
}

std::string expiry_label(std::optional<std::int64_t> expiry) {
  constexpr std::int64_t kYear10000 = 253'402'300'800'000;
  if (!expiry) return "no expiry";
  return *expiry >= 0 && *expiry < kYear10000 ? "expires " + format_time(unix_time(*expiry / 1000))
                                              : fmt::format("expires at {} ms", *expiry);
}

std::optional<std::string> warning_of_opaque_values(const KeyPrinter& printer) {
  if (printer.opaque_values() == 0) return std::nullopt;
  return fmt::format(
      "aofkit cannot decode {} of modules or of new types, and gives the bytes of DUMP instead",
      counted(printer.opaque_values(), "value"));
}

}  // namespace aofkit::cli
