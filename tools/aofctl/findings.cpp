#include "tools/aofctl/findings.h"

#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit::cli {
namespace {

constexpr std::size_t kMostPrinted = 100;

Json loss_to_json(const std::optional<Loss>& loss) {
  return loss ? Json{{"bytes", loss->bytes}, {"commands", loss->commands}} : Json{};
}

void print_finding(Console& console, const Finding& finding) {
  const bool is_warning = finding.severity == Severity::warning;
  console.line(fmt::format(
      "{} {}{}: {}",
      console.styled(
          is_warning ? Tone::warning : Tone::bad,
          fmt::format("{}[{}]", is_warning ? "warning" : "error", to_string(finding.kind))),
      printable(finding.file), finding.offset ? fmt::format(":{}", *finding.offset) : "",
      finding.message));
  if (finding.cut && finding.salvage && finding.kind != FindingKind::missing_file) {
    console.line(fmt::format("  cost: --salvage removes {}; --cut removes {}",
                             to_string(*finding.salvage), to_string(*finding.cut)));
  } else if (finding.cut && finding.severity == Severity::mendable) {
    console.line(fmt::format("  cost: {}; nothing that was committed", to_string(*finding.cut)));
  }
  if (finding.last_good_time) {
    console.line("  last good command: " + format_time(*finding.last_good_time));
  }
  console.line("  next: " + finding.advice);
}

}  // namespace

std::vector<std::string> warnings_among(const std::vector<Finding>& findings) {
  std::vector<std::string> texts;
  for (const Finding& finding : findings) {
    if (finding.severity != Severity::warning) continue;
    texts.push_back(
        fmt::format("{}: {}; next: {}", printable(finding.file), finding.message, finding.advice));
  }
  return texts;
}

Json findings_to_json(const std::vector<Finding>& findings) {
  Json array = Json::array();
  for (const Finding& finding : findings) {
    array.push_back({{"kind", to_string(finding.kind)},
                     {"severity", finding.severity == Severity::warning ? "warning" : "error"},
                     {"exit_code", static_cast<int>(finding.severity)},
                     {"file", json_of(finding.file)},
                     {"offset", json_of(finding.offset)},
                     {"message", finding.message},
                     {"advice", finding.advice},
                     {"cost", loss_to_json(finding.cut)},
                     {"salvage_cost", loss_to_json(finding.salvage)},
                     {"last_good_time", json_of(finding.last_good_time)}});
  }
  return array;
}

void print_findings(Console& console, const std::vector<Finding>& findings) {
  for (const Finding& finding :
       std::span{findings}.first(std::min(findings.size(), kMostPrinted))) {
    print_finding(console, finding);
  }
  if (findings.size() > kMostPrinted) {
    console.line(
        fmt::format("... and {} more, which --json lists", findings.size() - kMostPrinted));
  }
}

}  // namespace aofkit::cli
