// make-manuals FOLDER: writes the man pages, the bash completion and the commented config file from
// the option definitions, so that none of them can drift from the programs.

#include <algorithm>
#include <fstream>

#include <boost/algorithm/string/replace.hpp>
#include <boost/filesystem/operations.hpp>

#include <aofkit/core/text.h>

#include "tools/aofctl/all_verbs.h"
#include "tools/aofd/daemon_spec.h"
#include "tools/check_aof/check_aof.h"
#include "tools/cli/config_file.h"

namespace aofkit::cli {
namespace {

using boost::algorithm::replace_all_copy;

std::string roff(std::string_view text) {
  return "\\&" + replace_all_copy(
                     replace_all_copy(replace_all_copy(std::string{text}, "\\", "\\e"), "-", "\\-"),
                     "'", "\\(aq");
}

std::string page_name(const CommandSpec& spec) {
  return replace_all_copy(std::string{spec.name}, " ", "-");
}

std::string man_page(const CommandSpec& spec, std::string_view more) {
  std::string page = fmt::format(
      ".TH {0} 1 \"\" \"aofkit {1}\"\n.nh\n.ad l\n.SH NAME\n{0} \\- {2}\n.SH SYNOPSIS\n.B "
      "{3}\n[OPTIONS] {4}\n.SH DESCRIPTION\n",
      page_name(spec), version(), spec.summary, spec.name, spec.operands);
  for (const std::string_view paragraph : split(spec.description, '\n')) {
    page += fmt::format("{}\n.PP\n", roff(paragraph));
  }
  page += ".SH OPTIONS\n";
  for (const OptionSpec& option : spec.options) {
    if (!option.heading.empty()) page += fmt::format(".SS {}\n", roff(option.heading));
    page += fmt::format(".TP\n\\fB\\-\\-{}\\fR \\fI{}\\fR\n{}.\n", roff(option.name), option.value,
                        roff(option.help));
  }
  page += fmt::format("{}.SH EXAMPLES\n", more);
  for (const std::string_view example : spec.examples) {
    page += fmt::format(".PP\n{}\n", roff(example));
  }
  return page + ".SH SEE ALSO\n.BR aofctl (1),\n.BR aofd (1),\n.BR aofkit\\-check\\-aof (1)\n";
}

/// Sets `words` to what may come next, or leaves it empty for a file name.
std::string completion_case(const CommandSpec& spec) {
  std::string flags;
  std::string values;
  for (const OptionSpec& option : spec.options) {
    flags += fmt::format(" --{}", option.name);
    if (option.value.find('|') == std::string_view::npos) continue;
    values += fmt::format("      [[ $previous == --{} ]] && words='{}'\n", option.name,
                          fmt::join(split(option.value, '|'), " "));
  }
  return fmt::format("    '{}'*)\n      [[ $current == -* ]] && words='{}'\n{}      ;;\n",
                     spec.name, flags.substr(1), values);
}

std::string completion(const std::vector<Verb>& verbs) {
  std::string cases = completion_case(daemon_spec()) + completion_case(check_aof_spec());
  std::string names;
  for (const Verb& verb : verbs) {
    cases += completion_case(verb.spec);
    names += fmt::format("{} ", verb.name());
  }
  return fmt::format(R"(_aofctl() {{
  local program=${{COMP_WORDS[0]##*/}} current=${{COMP_WORDS[COMP_CWORD]}} previous=${{COMP_WORDS[COMP_CWORD - 1]}} words=
  case "$program ${{COMP_WORDS[1]}}" in
{}  esac
  [[ $program == aofctl && $COMP_CWORD == 1 ]] && words='{}--help --version'
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}}
complete -o default -F _aofctl aofctl aofd aofkit-check-aof
)",
                     cases, names);
}

std::string config_file() {
  std::string text =
      "# Settings for aofd, as 'name = value' lines. Names are those of its options, and the "
      "command line\n"
      "# overrules this file. A switch takes yes or no.\n\n"
      "# The server's dir, its AOF directory or its redis.conf. Leave it out to use replicaof.\n"
      "path = /var/lib/redis\n";
  for (const OptionSpec& option : daemon_spec().options) {
    if (!option.heading.empty()) text += fmt::format("\n## {}\n", option.heading);
    if (!belongs_in_config_file(option.name)) continue;
    std::string help = wrapped(fmt::format("{}.", option.help), 2);
    text += fmt::format("\n# {}#{} = {}\n", replace_all_copy(help, "\n  ", "\n# "), option.name,
                        option.value.empty() ? "yes" : option.value);
  }
  return text;
}

bool write_all(const Path& folder) {
  boost::filesystem::create_directories(folder);
  bool is_written = true;
  const auto write = [&](const std::string& name, const std::string& text) {
    is_written =
        (std::ofstream{(folder / name).string()} << text << std::flush).good() && is_written;
  };
  const std::vector<Verb> verbs = all_verbs();
  const std::string exit_status = fmt::format(".SH EXIT STATUS\n{}\n", roff(kExitCodes));
  std::string verb_list = ".SH VERBS\n";
  for (const Verb& verb : verbs) {
    write(page_name(verb.spec) + ".1",
          man_page(verb.spec, fmt::format(".PP\n{}\n{}", roff(kAboutPath), exit_status)));
    verb_list +=
        fmt::format(".TP\n.BR aofctl\\-{} (1)\n{}.\n", verb.name(), roff(verb.spec.summary));
  }
  write("aofd.1", man_page(daemon_spec(), exit_status));
  write("aofkit-check-aof.1", man_page(check_aof_spec(), ""));
  write("completion.bash", completion(verbs));
  write("aofd.conf", config_file());
  write("aofctl.1", man_page({"aofctl",
                              "VERB [PATH]",
                              "Look after the append-only files of Redis 7+ and Valkey",
                              kAboutPath,
                              for_reading({}),
                              {verbs.front().spec.examples.front()}},
                             verb_list + exit_status));
  return is_written;
}

}  // namespace
}  // namespace aofkit::cli

int main(int argc, char** argv) { return argc == 2 && aofkit::cli::write_all(argv[1]) ? 0 : 1; }
