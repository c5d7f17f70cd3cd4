#include <algorithm>

#include <aofkit/archive/store/backend/azure_store.h>
#include <aofkit/archive/store/backend/folder_store.h>
#include <aofkit/archive/store/backend/s3_store.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::string_view kS3Scheme = "s3://";
constexpr std::string_view kAzureScheme = "az://";
constexpr std::string_view kFileScheme = "file://";

[[noreturn]] void reject_url(std::string cause) {
  throw Error(ErrorKind::usage, std::move(cause),
              {.advice = "a store is s3://BUCKET/PREFIX, az://CONTAINER/PREFIX or file:///FOLDER"});
}

bool is_bucket_letter(char letter) {
  return std::isalnum(static_cast<unsigned char>(letter)) != 0 || contains("-._", {&letter, 1});
}

}  // namespace

bool is_store_url(std::string_view text) {
  return text.starts_with(kS3Scheme) || text.starts_with(kAzureScheme) ||
         text.starts_with(kFileScheme);
}

std::unique_ptr<ObjectStore> open_store(FileSystem& files, std::string_view url,
                                        const StoreAccess& access) {
  if (!is_store_url(url)) reject_url("that is not the URL of a store");
  const bool is_s3 = url.starts_with(kS3Scheme);
  std::string_view place = url.substr(url.find("://") + 3);
  while (place.ends_with('/')) place.remove_suffix(1);
  url = url.substr(0, url.find("://") + 3 + place.size());
  if (url.starts_with(kFileScheme)) {
    if (!place.starts_with('/')) {
      reject_url("a file:// store takes a folder's whole path, and so has three slashes");
    }
    return make_folder_store(files, std::string{url}, std::string{place});
  }
  const std::string_view bucket = place.substr(0, place.find('/'));
  if (!is_s3 && (contains(place, "?") || bucket.find_first_of("@:.") != std::string_view::npos)) {
    reject_url(
        "an az:// URL starts with the container; the account goes in AZURE_STORAGE_ACCOUNT, and a "
        "SAS in AZURE_STORAGE_SAS_TOKEN");
  }
  if (contains(bucket, "@") || contains(bucket, ":")) {
    reject_url(
        "an s3:// URL starts with the bucket; the host goes in AWS_ENDPOINT_URL, and the key in "
        "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY");
  }
  if (bucket.empty() || !std::ranges::all_of(bucket, is_bucket_letter)) {
    reject_url(fmt::format("'{}' cannot be a bucket's name", printable(bucket)));
  }
  for (const std::string_view step : split(place, '/')) {
    if (step.empty() || step == "." || step == ".." || printable(step) != step) {
      reject_url("a store's prefix cannot have '//', '.', '..' or control characters");
    }
  }
  const std::string prefix =
      place.size() > bucket.size() ? std::string{place.substr(bucket.size() + 1)} + '/' : "";
  return (is_s3 ? make_s3_store : make_azure_store)(std::string{url}, {std::string{bucket}, prefix},
                                                    access);
}

}  // namespace aofkit
