#include <future>

#include <aofkit/archive/store/backend/azure_replies.h>
#include <aofkit/archive/store/backend/azure_store.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::size_t kDeletesAtOnce = 8;
// Each has a dozen properties, and a page must fit a reply's limit.
constexpr std::size_t kBlobsInAPage = 2000;

bool says_no_such_blob(const HttpReply& reply) {
  return reply.status == 404 && azure_code_of(reply) == "BlobNotFound";
}

bool says_immutable(const HttpReply& reply) {
  return reply.status == 409 && azure_code_of(reply).starts_with("BlobImmutable");
}

class AzureStore final : public HttpStore {
 public:
  AzureStore(std::string url, BucketPlace place, StoreAccess access)
      : HttpStore(std::move(url), std::move(place), std::move(access), "Azure",
                  kAzureEndpointSetting) {}

  void put(const std::string& name, std::string_view bytes) override {
    StoreCall upload{"create and write",
                     name,
                     {.method = "PUT",
                      .headers = {{"content-md5", base64_of(md5(bytes))},
                                  {"content-type", "application/octet-stream"},
                                  {"x-ms-blob-type", "BlockBlob"}},
                      .body = bytes}};
    // An immutable container refuses a second try, though only the first one's answer was lost.
    upload.accepts = [&](const HttpReply& answer) {
      return answer.is_ok() || (says_immutable(answer) && get(name, bytes.size()) == bytes);
    };
    call(upload);
  }

  std::optional<std::string> get(const std::string& name, ByteCount limit) override {
    const auto settles_it = [](const HttpReply& answer) {
      return answer.status == 200 || says_no_such_blob(answer);
    };
    return content_of(call({"read", name, {.reply_limit = limit}, settles_it}), name, limit);
  }

  /// One that is refused holds up no other, unless a whole round of them is.
  std::optional<std::string> remove(std::span<const std::string> names) override {
    std::optional<std::string> first_refusal;
    for (std::size_t refused = 0; !names.empty() && refused < kDeletesAtOnce;) {
      std::vector<std::future<std::optional<std::string>>> round;
      for (const std::string& name : names.first(std::min(names.size(), kDeletesAtOnce))) {
        round.push_back(std::async(std::launch::async, [this, &name] { return remove_one(name); }));
      }
      names = names.subspan(round.size());
      refused = 0;
      for (auto& outcome : round) {
        auto refusal = outcome.get();
        refused += refusal ? 1U : 0U;
        if (!first_refusal) first_refusal = std::move(refusal);
      }
    }
    return first_refusal;
  }

 private:
  std::optional<std::string> remove_one(const std::string& name) {
    const HttpReply reply =
        call({"delete", name, {.method = "DELETE"}, [](const HttpReply& answer) {
                return answer.is_ok() || says_no_such_blob(answer) || answer.status == 409 ||
                       answer.status == 412 ||
                       azure_code_of(answer) == "AuthorizationPermissionMismatch";
              }});
    if (reply.is_ok() || says_no_such_blob(reply)) return std::nullopt;
    return fmt::format("the store answers {} {} for {}", reply.status,
                       printable(azure_code_of(reply).substr(0, 60)), place_of(name));
  }

  ListingPage page_of(const ListingQuery& query, const std::string& token) override {
    HttpRequest request{
        .query = {{"restype", "container"},
                  {"comp", "list"},
                  {"maxresults", std::to_string(query.most.value_or(kBlobsInAPage))}}};
    if (!query.prefix.empty()) request.query["prefix"] = query.prefix;
    if (!token.empty()) request.query["marker"] = token;
    if (query.joins_folders) request.query["delimiter"] = "/";
    std::optional<ListingPage> page;
    call({"list", "", request, [&page](const HttpReply& answer) {
            page = answer.is_ok() ? parse_blob_listing(answer.body) : std::nullopt;
            return page.has_value();
          }});
    return std::move(*page);
  }

  HttpReply send(const StoreCall& call) override {
    HttpRequest request = call.request;
    request.path = account_.blobs.path + '/' + place().bucket;
    if (!call.name.empty()) {
      request.path += '/' + percent_encoded(place().prefix + call.name, Slashes::keep);
    }
    request.headers["x-ms-version"] = "2021-08-06";
    const AzureCredentials credentials = credentials_.current();
    sign_for_azure(request, account_, credentials, wall_clock().now());
    return client_.send(request);
  }

  void forget_credentials() override { credentials_.forget(); }

  [[nodiscard]] bool is_own_refusal(const HttpReply& reply) const override {
    return !azure_code_of(reply).empty();
  }

  Refusal refusal_of(const HttpReply& reply, const StoreCall& call) override {
    return azure_refusal_in(reply, call.permission, place().bucket, credentials_.current(),
                            wall_clock().now());
  }

  AzureAccount account_ = AzureAccount::from_environment();
  Renewed<AzureCredentials> credentials_{
      [this] { return find_azure_credentials(account_, access()); }};
  HttpClient client_{account_.blobs, AzureAccount::trust(), access()};
};

}  // namespace

std::unique_ptr<ObjectStore> make_azure_store(std::string url, BucketPlace place,
                                              const StoreAccess& access) {
  return std::make_unique<AzureStore>(std::move(url), std::move(place), access);
}

}  // namespace aofkit
