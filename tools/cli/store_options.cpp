#include "tools/cli/store_options.h"

#include <cerrno>
#include <fstream>

#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit::cli {
namespace {

constexpr std::size_t kMostRecipients = 100;
constexpr std::size_t kLargestKeyFile = 64 * kKiB;

OptionSpecs with_access_options(OptionSpec own) {
  return {own,
          {"store-timeout", "DURATION",
           "Try a request to a bucket again after this much silence (default: 20s)"},
          {"instance-metadata", "",
           "If there are no other credentials, ask the instance metadata of EC2 or Azure"}};
}

/// It may be a pipe, as from a secret store.
std::string read_key_file(const std::string& path) {
  std::ifstream file{path, std::ios::binary};
  std::string bytes(kLargestKeyFile + 1, '\0');
  if (!file || file.read(bytes.data(), static_cast<std::streamsize>(bytes.size())).bad()) {
    throw Error::from_errno(errno, "read", path);
  }
  if (!file.eof()) throw Error(ErrorKind::usage, "is too large to be a key file", {.file = path});
  bytes.resize(static_cast<std::size_t>(file.gcount()));
  return bytes;
}

}  // namespace

OptionSpecs store_writing_options() {
  return joined(
      {{{"store-keep", "DURATION",
         "Keep what a restore from the store needs this far back (default: all)"},
        {"store-keep-daily", "N",
         "Beyond that, keep the last second of each of the last N days that have one, in UTC"},
        {"store-keep-weekly", "N", "The same for weeks"},
        {"store-keep-monthly", "N", "The same for months"},
        {"allow-plain-settings", "",
         "Ship the settings of --keep-settings, with their passwords, to a bucket without "
         "--encrypt-to"}},
       with_access_options({"encrypt-to", "AGE-RECIPIENT",
                            "Encrypt what goes to the store to this public key; may be repeated",
                            true})});
}

std::vector<AgeRecipient> recipients_from(const Arguments& arguments) {
  std::vector<AgeRecipient> recipients;
  for (const std::string& text : arguments.all("encrypt-to")) {
    recipients.push_back(AgeRecipient::parse(text));
  }
  if (recipients.size() > kMostRecipients) {
    arguments.reject(fmt::format("--encrypt-to takes at most {} keys", kMostRecipients));
  }
  return recipients;
}

OptionSpecs tier_options() {
  return {{"keep-daily", "N",
           "Also keep the last second of each of the last N days that have one, in UTC"},
          {"keep-weekly", "N", "The same for weeks"},
          {"keep-monthly", "N", "The same for months"}};
}

Keeping keeping_from(const Arguments& arguments, std::string_view option) {
  Keeping keeping{arguments.duration(option)};
  for (std::size_t tier = 0; tier < kTierNames.size(); ++tier) {
    keeping.tiers.counts.at(tier) =
        arguments.number(fmt::format("{}-{}", option, kTierNames.at(tier))).value_or(0);
  }
  if (keeping.tiers.is_set() && !keeping.window) keeping.window = Duration{};
  return keeping;
}

OptionSpec identity_option() {
  return {"identity", "FILE",
          "The private key of an encrypted store, as age-keygen wrote it; may be repeated", true};
}

OptionSpecs store_reading_options() { return with_access_options(identity_option()); }

std::vector<AgeIdentity> identities_from(const Arguments& arguments) {
  std::vector<AgeIdentity> identities;
  for (const std::string& path : arguments.all("identity")) {
    if (contains(lower_case(path), "age-secret-key-1")) {
      arguments.reject("--identity takes the name of a file, and not the key itself");
    }
    for (AgeIdentity& identity : parse_identities(read_key_file(path), path)) {
      identities.push_back(std::move(identity));
    }
  }
  return identities;
}

StoreAccess access_from(const Arguments& arguments) {
  StoreAccess access{.asks_instance_metadata = arguments.has("instance-metadata")};
  access.timeout = arguments.seconds("store-timeout").value_or(access.timeout);
  if (access.timeout <= Duration{}) arguments.reject("--store-timeout must be above 0");
  if (const auto memory = arguments.size("memory")) {
    access.memory_ahead = std::min(access.memory_ahead, *memory / 8);
  }
  return access;
}

}  // namespace aofkit::cli
