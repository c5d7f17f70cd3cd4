#include <algorithm>

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/archive/store/backend/aws_credentials.h>
#include <aofkit/archive/store/backend/aws_signature.h>
#include <aofkit/archive/store/backend/s3_refusals.h>
#include <aofkit/archive/store/backend/s3_store.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::size_t kKeysInADelete = 1000;

class S3Store final : public HttpStore {
 public:
  S3Store(std::string url, BucketPlace place, StoreAccess access)
      : HttpStore(std::move(url), std::move(place), std::move(access), "S3", "AWS_ENDPOINT_URL") {}

  void put(const std::string& name, std::string_view bytes) override {
    ask({"s3:PutObject",
         name,
         {.method = "PUT",
          .headers = {{"content-type", "application/octet-stream"}},
          .body = bytes}});
  }

  std::optional<std::string> get(const std::string& name, ByteCount limit) override {
    const auto settles_it = [](const HttpReply& answer) {
      return answer.status == 200 || says_no_such_object(answer);
    };
    return content_of(ask({"s3:GetObject", name, {.reply_limit = limit}, settles_it}), name, limit);
  }

  void list(const std::string& prefix,
            const std::function<void(const ListedObject&)>& take) override {
    // Some stores end a listing early without a word, and go on if they are asked again.
    ListingQuery query{place().prefix + prefix};
    for (std::string further; (further = walk(query, take)) != query.after;) query.after = further;
  }

  std::optional<std::string> remove(std::span<const std::string> names) override {
    std::optional<std::string> refusal;
    while (!names.empty() && !refusal) {
      const auto batch = names.first(std::min(names.size(), kKeysInADelete));
      refusal = remove_together(batch);
      names = names.subspan(batch.size());
    }
    return refusal;
  }

 private:
  ListingPage page_of(const ListingQuery& query, const std::string& token) override {
    HttpRequest request{.query = {{"list-type", "2"}, {"prefix", query.prefix}}};
    if (!token.empty()) {
      request.query["continuation-token"] = token;
    } else if (!query.after.empty()) {
      request.query["start-after"] = query.after;
    }
    if (query.joins_folders) request.query["delimiter"] = "/";
    if (query.most) request.query["max-keys"] = std::to_string(*query.most);
    std::optional<ListingPage> page;
    ask({"s3:ListBucket", "", request, [&page](const HttpReply& answer) {
           page = answer.is_ok() ? parse_listing(answer.body) : std::nullopt;
           return page.has_value();
         }});
    return std::move(*page);
  }

  std::optional<std::string> remove_together(std::span<const std::string> names) {
    std::vector<std::string> keys;
    for (const std::string& name : names) keys.push_back(place().prefix + name);
    const std::string body = delete_request_for(keys);
    std::optional<std::vector<AwsFault>> faults;
    const HttpReply reply =
        ask({"s3:DeleteObject",
             "",
             {.method = "POST", .query = {{"delete", ""}}, .body = body},
             [&faults](const HttpReply& answer) {
               faults = answer.is_ok() ? parse_failed_deletes(answer.body) : std::nullopt;
               return faults || (!answer.is_ok() && !may_pass(answer));
             }});
    // Not every look-alike has the call. One by one, each also gets its retries and its reason.
    for (const std::string& name : names) {
      if (faults && std::ranges::count(*faults, place().prefix + name, &AwsFault::key) == 0) {
        continue;
      }
      const HttpReply answer =
          ask({"s3:DeleteObject", name, {.method = "DELETE"}, [](const HttpReply& single) {
                 return single.is_ok() || (single.status / 100 == 4 && !may_pass(single));
               }});
      if (!answer.is_ok() && !says_no_such_object(answer)) {
        return fmt::format("the store answers {} {} for {}", answer.status,
                           printable(parse_fault(answer.body).code.substr(0, 60)), place_of(name));
      }
    }
    return std::nullopt;
  }

  HttpReply ask(StoreCall asked) {
    HttpRequest& request = asked.request;
    request.path = settings_.s3.path + (settings_.has_bucket_in_host ? "" : '/' + place().bucket);
    if (!asked.name.empty()) {
      request.path += '/' + percent_encoded(place().prefix + asked.name, Slashes::keep);
    }
    if (request.path.empty()) request.path = "/";
    request.headers["host"] = settings_.s3.authority();
    request.headers["x-amz-content-sha256"] = hex_of(sha256(request.body));
    if (request.method == "PUT" || request.method == "POST") {
      request.headers["content-md5"] = base64_of(md5(request.body));
    }
    return call(asked);
  }

  HttpReply send(const StoreCall& call) override {
    HttpRequest request = call.request;
    const AwsCredentials credentials = credentials_.current();
    sign_request(request, credentials, settings_.region, "s3", wall_clock().now());
    return client_.send(request);
  }

  void forget_credentials() override { credentials_.forget(); }

  [[nodiscard]] bool is_own_refusal(const HttpReply& reply) const override {
    return !parse_fault(reply.body).code.empty();
  }

  Refusal refusal_of(const HttpReply& reply, const StoreCall& call) override {
    return refusal_in(reply, {call.permission, place().bucket, settings_.region,
                              credentials_.current(), wall_clock().now()});
  }

  AwsSettings settings_ = AwsSettings::for_bucket(place().bucket);
  Renewed<AwsCredentials> credentials_{
      [this] { return find_aws_credentials(settings_, access()); }};
  HttpClient client_{settings_.s3, settings_.trust(), access()};
};

}  // namespace

std::unique_ptr<ObjectStore> make_s3_store(std::string url, BucketPlace place,
                                           const StoreAccess& access) {
  return std::make_unique<S3Store>(std::move(url), std::move(place), access);
}

}  // namespace aofkit
