#pragma once

#include <aofkit/archive/store/backend/object_store.h>
#include <aofkit/archive/store/crypto/age_keys.h>

#include "tools/cli/arguments.h"

namespace aofkit::cli {

OptionSpecs store_writing_options();
std::vector<AgeRecipient> recipients_from(const Arguments& arguments);

OptionSpec identity_option();
OptionSpecs store_reading_options();
std::vector<AgeIdentity> identities_from(const Arguments& arguments);

/// From the options that both groups have.
StoreAccess access_from(const Arguments& arguments);

}  // namespace aofkit::cli
