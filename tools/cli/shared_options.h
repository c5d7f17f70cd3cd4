#pragma once

// The options that several commands take, each group with the function that reads it.

#include <aofkit/aofdir/claim.h>
#include <aofkit/aofdir/server/endpoint.h>
#include <aofkit/aofdir/server/scratch_options.h>
#include <aofkit/aofdir/server/server_version.h>
#include <aofkit/archive/retention.h>

#include "tools/cli/arguments.h"

namespace aofkit::cli {

inline constexpr std::string_view kDefaultListenAddress = "127.0.0.1:9379";

OptionSpecs name_options();
Names names_from(const Arguments& arguments);

OptionSpecs claim_options();
ClaimOptions claim_from(const Arguments& arguments);

OptionSpecs scratch_options();
ScratchOptions scratch_from(const Arguments& arguments);

OptionSpecs retention_options();
Retention retention_from(const Arguments& arguments);

OptionSpecs sentinel_options();
OptionSpecs sign_in_options();
/// Both of those.
OptionSpecs connection_options();
/// The server that the option `name` gives the URL of, if it is there.
std::optional<Endpoint> endpoint_from(const Arguments& arguments, std::string_view name);
Endpoint endpoint_at(const std::string& url, const Arguments& arguments);
void take_password_from(const Path& file, Endpoint& endpoint);

std::optional<PartFormat> format_from(const Arguments& arguments);
std::optional<ServerVersion> target_from(const Arguments& arguments);

}  // namespace aofkit::cli
