#pragma once

#include <memory>

#include <aofkit/aofdir/io/file_system.h>
#include <aofkit/archive/store/backend/object_store.h>

namespace aofkit {

/// Whether it starts with `s3://`, `az://` or `file://`.
bool is_store_url(std::string_view text);

/// Sends nothing yet. Throws a usage Error if the URL or the environment makes no sense.
std::unique_ptr<ObjectStore> open_store(FileSystem& files, std::string_view url,
                                        const StoreAccess& access);

}  // namespace aofkit
