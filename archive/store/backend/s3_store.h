#pragma once

#include <memory>

#include <aofkit/archive/store/backend/http_store.h>

namespace aofkit {

/// The endpoint, the region and the credentials come from the environment.
std::unique_ptr<ObjectStore> make_s3_store(std::string url, BucketPlace place,
                                           const StoreAccess& access);

}  // namespace aofkit
