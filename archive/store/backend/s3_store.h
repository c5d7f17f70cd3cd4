#pragma once

#include <memory>

#include <aofkit/archive/store/backend/object_store.h>

namespace aofkit {

struct S3Place {
  std::string bucket;
  std::string prefix;  ///< Empty, or with a slash at the end.
};

/// The endpoint, the region and the credentials come from the environment.
std::unique_ptr<ObjectStore> make_s3_store(std::string url, S3Place place,
                                           const StoreAccess& access);

}  // namespace aofkit
