#include "tools/aofctl/verbs/diff.h"

#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/archive/recover/live_comparison.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

#include "tools/aofctl/key_printer.h"
#include "tools/aofctl/restore_points.h"
#include "tools/cli/shared_options.h"
#include "tools/cli/store_options.h"

namespace aofkit::cli {
namespace {

/// Of its elements or entries, in the order in which they are shown.
std::vector<std::uint64_t> element_digests(const StoredKey& key, const Deadlines& deadlines) {
  std::vector<std::uint64_t> digests;
  const ShownValue shown{key.source(), deadlines};
  if (shown.value.facts().kind == ValueKind::stream) {
    std::string room;
    const auto add = [&digests](StreamId id, const std::vector<std::string>& pairs) {
      digests.push_back(digest_of_entry(id, pairs));
    };
    read_stream(shown.value, add, room);
  } else {
    for_each_shown_element(shown, [&digests](const Element& element) {
      digests.push_back(digest_of_element(element));
    });
  }
  return digests;
}

/// Which of `own` have no match in `other`. Each of those matches one at most.
std::vector<bool> unmatched(const std::vector<std::uint64_t>& own,
                            std::vector<std::uint64_t> other) {
  std::ranges::sort(other);
  std::vector<std::uint32_t> taken(other.size());  // At the first of each run of equals.
  std::vector<bool> result;
  result.reserve(own.size());
  for (const std::uint64_t digest : own) {
    const auto first =
        static_cast<std::size_t>(std::ranges::lower_bound(other, digest) - other.begin());
    const bool is_matched = first < other.size() && first + taken[first] < other.size() &&
                            other[first + taken[first]] == digest;
    if (is_matched) ++taken[first];
    result.push_back(!is_matched);
  }
  return result;
}

class DiffPrinter {
 public:
  DiffPrinter(Console& console, bool shows_values)
      : console_(console),
        shows_values_(shows_values),
        printer_(console.is_json() ? KeyPrinter::Style::json : KeyPrinter::Style::text,
                 [&console](std::string_view bytes) { console.write(bytes); }) {}

  void print(const Difference& difference, const Comparison& comparison) {
    const StoredKey& key = difference.key();
    std::size_t change = difference.before == nullptr ? 0 : 2;
    if (difference.after == nullptr) change = 1;
    ++counts_.at(change);
    has_opaque_change_ =
        has_opaque_change_ || (change == 2 && difference.in_value && is_opaque(key.form()));
    sides_ = {Side{difference.before, comparison.horizons_before.of_fields},
              Side{difference.after, comparison.horizons_after.of_fields}};
    decoding(key.db, key.name, [&] {
      if (shows_values_ && change == 2) narrow_to_changes(difference);
      console_.is_json() ? print_json(difference, change) : print_text(difference, change);
    });
  }

  /// Returns whether any key differs.
  bool finish(const std::string& before, const std::string& after) {
    printer_.flush();
    if (has_opaque_change_) {
      console_.warn(
          "the values of modules are compared by their bytes, which may differ where their data "
          "does not");
    }
    const std::uint64_t all = counts_[0] + counts_[1] + counts_[2];
    if (console_.is_json()) return all > 0;
    console_.line(all == 0 ? fmt::format("no key differs between {} and {}", before, after)
                           : fmt::format("from {} to {}: {} added, {} removed, {} changed", before,
                                         after, counts_[0], counts_[1], counts_[2]));
    return all > 0;
  }

 private:
  static constexpr std::array<std::string_view, 3> kChanges{"added", "removed", "changed"};

  struct Side {
    const StoredKey* key = nullptr;
    Deadlines deadlines;
    std::optional<std::vector<bool>> elements;

    /// It lasts until the other side's is taken.
    [[nodiscard]] ShownValue shown() const {
      return {key->source(), deadlines, elements ? &*elements : nullptr};
    }
    [[nodiscard]] std::string_view type() const {
      return type_name(key->item.id, key->form().version);
    }
  };

  void narrow_to_changes(const Difference& difference) {
    auto& [before, after] = sides_;
    const std::string_view type = before.type();
    if (type != after.type() || type == "string" || type == "module" || type == "other") return;
    const auto old_digests = element_digests(*before.key, before.deadlines);
    const auto new_digests = element_digests(*after.key, after.deadlines);
    before.elements = unmatched(old_digests, new_digests);
    after.elements = unmatched(new_digests, old_digests);
    const auto is_empty = [](const Side& side) {
      return std::ranges::count(*side.elements, true) == 0;
    };
    // A list whose order has changed is shown whole.
    if (type == "list" && difference.in_value && is_empty(before) && is_empty(after)) {
      before.elements = after.elements = std::nullopt;
    }
  }

  void print_json(const Difference& difference, std::size_t change) {
    const StoredKey& key = difference.key();
    printer_.begin_object(key.db, key.name);
    printer_.raw(fmt::format(R"(,"change":"{}","type":"{}")", kChanges.at(change),
                             type_name(key.item.id, key.form().version)));
    if (change == 2) {
      printer_.raw(fmt::format(R"(,"in_value":{},"in_expiry":{})", difference.in_value,
                               difference.in_expiry));
    }
    for (const Side& side : shows_values_ ? std::span{sides_} : std::span<Side>{}) {
      const std::string word = &side == &sides_.front() ? "before" : "after";
      printer_.add_expiry("expiry_" + word,
                          side.key != nullptr ? side.key->item.expiry : std::nullopt);
      const auto shown = side.key != nullptr ? std::optional{side.shown()} : std::nullopt;
      printer_.add_value(word, shown ? &*shown : nullptr);
    }
    printer_.end_object();
  }

  void print_text(const Difference& difference, std::size_t change) {
    constexpr std::array kTones{Tone::good, Tone::bad, Tone::warning};
    const StoredKey& key = difference.key();
    printer_.raw(fmt::format(
        "{} {}{}\n", console_.styled(kTones.at(change), fmt::format("{:7}", kChanges.at(change))),
        key_label(key.db, key.name), difference.in_value ? "" : ", in its expiry"));
    for (const Side& side : sides_) {
      if (!shows_values_ || side.key == nullptr) continue;
      const std::string margin =
          "  " + (&side == &sides_.front() ? console_.styled(Tone::bad, "- ")
                                           : console_.styled(Tone::good, "+ "));
      if (change == 2 && sides_[0].type() != sides_[1].type()) {
        printer_.raw(fmt::format("{}({})\n", margin, side.type()));
      }
      if (difference.in_expiry || (change != 2 && side.key->item.expiry)) {
        printer_.raw(fmt::format("{}({})\n", margin, expiry_label(side.key->item.expiry)));
      }
      if (difference.in_value) printer_.print_lines(side.shown(), margin);
    }
  }

  Console& console_;
  bool shows_values_;
  KeyPrinter printer_;
  std::array<std::uint64_t, 3> counts_{};
  std::array<Side, 2> sides_;
  bool has_opaque_change_ = false;
};

bool names_a_server(const Invocation& run, const std::string& text) {
  const std::size_t colon = text.rfind(':');
  return is_server_url(text) ||
         (colon != std::string::npos && !contains(text, "/") &&
          parse_number<std::uint16_t>(text.substr(colon + 1)) && !run.files.info(text));
}

DataPair pair_from(const Invocation& run, const HistoryReader& history, const KeyFilter& keys,
                   const CopyOptions& options) {
  const RestoreTarget target = point_from(run, history);
  if (const auto from = time_from(run, history, "from")) {
    if (const auto* const to = std::get_if<AtTime>(&target); to != nullptr && to->time < *from) {
      run.arguments.reject("--from is after --to");
    }
    return data_at_both(history, *from, target, keys, options);
  }
  const std::string source = run.arguments.text("against").value();
  const HistoryReader other = run.history_at(source);
  DataPair pair{data_at(history, target, keys, options), data_at(other, Newest{}, keys, options),
                keys};
  other.warn_of_damaged_objects();
  // A key that has run out on one side has on the other too.
  pair.before.time = pair.after.time = std::max(pair.before.time, pair.after.time);
  pair.after.description = printable(without_credentials(source));
  return pair;
}

int run_diff(const Invocation& run, const HistoryReader& history) {
  const Arguments& arguments = run.arguments;
  arguments.require_at_most_one_of({"from", "against"});
  if (!arguments.has("from") && !arguments.has("against")) {
    arguments.reject("--from TIME or --against SOURCE is missing");
  }
  const KeyChoice keys = keys_from(run);
  const CopyOptions options = copy_options_from(run, "comparing");
  DiffPrinter printer{run.console, arguments.has("values")};
  const auto print = [&printer](const Difference& difference, const Comparison& comparison) {
    printer.print(difference, comparison);
  };
  bool differs = false;
  if (names_a_server(run, arguments.text("against").value_or(""))) {
    const Endpoint server = server_from(arguments, "against");
    const PointData data =
        compare_with_live(history, point_from(run, history), server, keys, options, print);
    differs = printer.finish(data.description, server.label());
    note_point(run.console, data);
  } else {
    const DataPair pair = pair_from(run, history, keys.names, options);
    note_point(run.console, pair.before);
    note_point(run.console, pair.after);
    const Comparison comparison{.before = pair.before.snapshot,
                                .after = pair.after.snapshot,
                                .horizons_before = pair.before.horizons(),
                                .horizons_after = pair.after.horizons(),
                                .keys = {pair.keys, keys.db},
                                .slack = expiry_slack_of(history),
                                .progress = options.progress};
    const Compared compared = for_each_difference(
        comparison, [&](const Difference& difference) { print(difference, comparison); });
    differs = printer.finish(pair.before.description, pair.after.description);
    if (compared.functions_differ) run.console.warn("the function libraries differ");
  }
  return differs && arguments.has("exit-code") ? 1 : 0;
}

}  // namespace

Verb diff_verb() {
  return {
      {"aofctl diff",
       "PATH|STORE",
       "Name the keys that differ between two seconds, or from another source or a running server",
       "Values and expiries count, and encodings do not. A key is added if only the later second "
       "has it, or only what --against names. A running server or cluster is scanned a few keys "
       "at a time, and a key that differs is read twice more. TMPDIR needs room for the chosen "
       "keys of both sides. With --json each line is a JSON object.\n"
       "TIME is 14:30, 'yesterday 14:30', '10m ago', '2026-12-21 14:30:00', RFC 3339 or Unix "
       "seconds.",
       for_reading(
           joined({{{"from", "TIME",
                     "Compare the state at this time with the newest, or with that of --to"},
                    {"against", "SOURCE",
                     "Compare with the newest state of this PATH or STORE, or with the server or "
                     "cluster at this URL"},
                    {"values", "", "Show the fields and members that differ"},
                    {"exit-code", "", "Exit 1 if any key differs"}},
                   key_options(),
                   viewing_options(),
                   connection_options(),
                   store_reading_options()})),
       {"aofctl diff /backup/redis --from 14:00 --to 14:05 --values",
        "aofctl diff /backup/redis --against redis://10.0.0.7:6379 --exit-code"}},
      [](const Invocation& run) { return copy_from_history(run, run_diff); },
      true};
}

}  // namespace aofkit::cli
