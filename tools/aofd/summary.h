#pragma once

#include "tools/aofd/status.h"

namespace aofkit::cli {

// The few lines that `aofctl status` prints and the page shows. They name no key and quote no
// value.

enum class Mood { good, plain, warning, bad };

struct SummaryLine {
  std::string topic;
  std::string text;
  Mood mood = Mood::plain;
};

struct Summary {
  bool is_protected = false;  ///< There is an archive, and aofd is healthy.
  Mood mood = Mood::good;     ///< Anything but good is for a monitor to report.
  std::string verdict;
  std::vector<std::string> reasons;
  std::vector<SummaryLine> lines;
};

Summary summary_of(const DaemonStatus& status);

/// Of the directory and its rewrites alone.
Summary rewrite_summary_of(const DaemonStatus& status);

/// As bad as the worst of them, with a line for each.
Summary summary_of_all(const std::vector<NamedStatus>& servers,
                       Summary (*summarize)(const DaemonStatus&));

}  // namespace aofkit::cli
