#include <cerrno>

#include <aofkit/core/error.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

std::string with_place(const std::string& cause, const ErrorContext& context) {
  std::string text;
  if (!context.file.empty()) text += fmt::format("{}: ", context.file);
  if (context.line) text += fmt::format("line {}: ", *context.line);
  if (context.offset) text += fmt::format("offset {}: ", *context.offset);
  return text + cause;
}

std::string advice_for_errno(int number) {
  switch (number) {
    case ENOSPC:
    case EDQUOT: return "free some space on that disk, then run the command again";
    case EACCES:
    case EPERM:
      return "give this user access to it and to its folder, or run the command as its owner or as "
             "root";
    case EROFS: return "mount the disk for writing, or work on a copy";
    case EIO: return "look for disk errors with dmesg, and copy the directory to a sound disk";
    case EMFILE: return "raise the limit on open files with ulimit -n";
    default: return "";
  }
}

}  // namespace

Error::Error(ErrorKind kind, std::string cause, ErrorContext context)
    : std::runtime_error(with_place(cause, context)),
      kind_(kind),
      cause_(std::move(cause)),
      context_(std::move(context)) {}

Error Error::from_errno(int number, std::string_view action, const Path& file) {
  const std::error_code code{number, std::generic_category()};
  return {ErrorKind::failed,
          fmt::format("cannot {}: {}", action, code.message()),
          {.file = file, .advice = advice_for_errno(number), .system = code}};
}

}  // namespace aofkit
