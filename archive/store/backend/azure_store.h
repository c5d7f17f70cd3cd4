#pragma once

#include <memory>

#include <aofkit/archive/store/backend/http_store.h>

namespace aofkit {

/// An object is a block blob. The account and the credentials come from the environment.
std::unique_ptr<ObjectStore> make_azure_store(std::string url, BucketPlace place,
                                              const StoreAccess& access);

}  // namespace aofkit
