#include "tools/aofctl/verbs/manifest.h"

#include <array>
#include <cstdio>
#include <set>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/core/text.h>
#include <aofkit/core/text_encoding.h>
#include <aofkit/manifest/json.h>

namespace aofkit::cli {
namespace {

constexpr ByteCount kLargestJson = 4 * kMaxManifestSize;

/// It may be a pipe, so its size shows only as it is read.
std::string read_input(const std::string& operand, const Path& name, ByteCount limit) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> opened{
      operand == "-" ? nullptr : std::fopen(operand.c_str(), "rbe"), std::fclose};
  std::FILE* const input = operand == "-" ? stdin : opened.get();
  if (input == nullptr) throw Error::from_errno(errno, "open", name);
  std::string bytes;
  std::array<char, 64 * kKiB> buffer{};
  while (const std::size_t size = std::fread(buffer.data(), 1, buffer.size(), input)) {
    bytes.append(buffer.data(), size);
    if (bytes.size() > limit) {
      throw Error(ErrorKind::damaged,
                  fmt::format("is larger than the limit of {}", format_size(limit)),
                  {.file = name});
    }
  }
  if (std::ferror(input) != 0) throw Error::from_errno(errno, "read", name);
  return bytes;
}

void drop_carriage_returns(std::vector<std::string>& comments) {
  for (std::string& comment : comments) {
    if (comment.ends_with('\r')) comment.pop_back();
  }
}

void tidy_entry(Console& console, Entry& entry) {
  drop_carriage_returns(entry.comments);
  std::set<std::string_view> keys;
  for (const auto& pair : entry.extra) {
    if (keys.insert(pair.first).second) continue;
    console.warn(fmt::format("{} has the key {} twice, and the JSON only its last value",
                             printable(entry.file), config_word(pair.first)));
  }
}

void print_as_json(Console& console, std::string_view bytes) {
  auto [manifest, departures] = parse_manifest_leniently(bytes);
  for (const Departure& departure : departures) {
    console.warn(fmt::format("line {}: {}, so a server would refuse or misread this manifest",
                             departure.line, departure.what));
  }
  if (departures.empty() && contains(bytes, "\r\n")) {
    console.warn("its lines end in CRLF, which a server reads too");
  }
  if (const auto file = file_listed_twice(manifest)) {
    console.warn(printable(*file) +
                 " is listed twice, so a server would replay it twice or delete it");
  }
  if (manifest.base) tidy_entry(console, *manifest.base);
  for (std::vector<Entry>* const entries : {&manifest.history, &manifest.incrs}) {
    for (Entry& entry : *entries) tidy_entry(console, entry);
  }
  drop_carriage_returns(manifest.closing_comments);
  Json object = manifest_to_object(manifest);
  object["server_reads"] = departures.empty();
  console.json(std::move(object));
}

void print_as_text(Console& console, std::string_view bytes) {
  const std::string text = write_manifest(manifest_from_json(decode_text(bytes).text));
  if (console.is_json()) return console.json({{"ok", true}, {"text", json_of(text)}});
  console.write(text);
}

int run_manifest(const Invocation& run) {
  const std::string& operand = run.arguments.operands().front();
  const Path name = operand == "-" ? "standard input" : operand;
  if (operand != "-" && is_folder(run.files, name)) {
    throw Error(ErrorKind::usage, "is a folder, and this verb reads one file",
                {.file = name, .advice = Remedy{Cure::inspect, Operand{name}, "--json"}.text()});
  }
  const bool from_json = run.arguments.has("from-json");
  const std::string bytes = read_input(operand, name, from_json ? kLargestJson : kMaxManifestSize);
  if (const auto failure =
          failure_of([&] { (from_json ? print_as_text : print_as_json)(run.console, bytes); })) {
    const bool is_json = trimmed(bytes).starts_with('{');
    throw Error(
        ErrorKind::damaged, failure->cause(),
        {.file = name,
         .line = failure->context().line,
         .advice = is_json == from_json ? "" : "--from-json is for JSON, and only for that"});
  }
  return 0;
}

}  // namespace

Verb manifest_verb() {
  return {{"aofctl manifest",
           "FILE|-",
           "Turn a manifest into JSON, or JSON into a manifest",
           "It reads that one file, or standard input for -, and prints the other form. Unknown "
           "keys and comments are kept. It exits 3 for a bad line, or for JSON that would lose a "
           "part.",
           {{"from-json", "", "Read the JSON of this verb or of inspect, and print the manifest"},
            {"json", "", "Print errors as JSON too"},
            {"help", "", "Show this help"}},
           {"aofctl manifest appendonlydir/appendonly.aof.manifest | jq -r '.incr[].file'",
            "aofctl manifest edited.json --from-json"}},
          run_manifest};
}

}  // namespace aofkit::cli
