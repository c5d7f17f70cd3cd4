#pragma once

#include <aofkit/archive/store/backend/object_store.h>
#include <aofkit/archive/store/crypto/age_keys.h>
#include <aofkit/archive/timeline/tiers.h>

#include "tools/cli/arguments.h"

namespace aofkit::cli {

OptionSpecs store_writing_options();
std::vector<AgeRecipient> recipients_from(const Arguments& arguments);

/// `--keep-daily` and its like, for `gc`.
OptionSpecs tier_options();
/// A window and tiers. Tiers alone come with a window of 0.
struct Keeping {
  std::optional<Duration> window;
  Tiers tiers;
};
/// `option` is that of the window: `keep` or `store-keep`.
Keeping keeping_from(const Arguments& arguments, std::string_view option);

OptionSpec identity_option();
OptionSpecs store_reading_options();
std::vector<AgeIdentity> identities_from(const Arguments& arguments);

/// From the options that both groups have.
StoreAccess access_from(const Arguments& arguments);

}  // namespace aofkit::cli
