#include <algorithm>
#include <atomic>

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/archive/store/backend/aws_credentials.h>
#include <aofkit/archive/store/backend/aws_replies.h>
#include <aofkit/archive/store/backend/http_client.h>
#include <aofkit/archive/store/backend/s3_refusals.h>
#include <aofkit/archive/store/backend/s3_store.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

/// Adds the headers of Signature Version 4 for S3. All headers that are there are signed, and
/// `host` and `x-amz-content-sha256` must be among them.
void sign_request(HttpRequest& request, const AwsCredentials& credentials,
                  const std::string& region, Instant now) {
  std::string time = format_time(second_of(now));
  std::erase_if(time, [](char letter) { return letter == '-' || letter == ':'; });
  HttpHeaders& headers = request.headers;
  headers["x-amz-date"] = time;
  if (!credentials.session_token.empty()) {
    headers["x-amz-security-token"] = credentials.session_token;
  }

  std::string lines;
  std::string names;
  for (const auto& [name, value] : headers) {
    lines += fmt::format("{}:{}\n", name, value);
    names += (names.empty() ? "" : ";") + name;
  }
  const std::string canonical =
      fmt::format("{}\n{}\n{}\n{}\n{}\n{}", request.method, request.path, request.query_text(),
                  lines, names, headers.at("x-amz-content-sha256"));
  const std::string scope = fmt::format("{}/{}/s3/aws4_request", time.substr(0, 8), region);
  std::string key = "AWS4" + credentials.secret;
  for (const std::string_view step : split(scope, '/')) key = hmac_sha256(key, step);
  const std::string signature = hmac_sha256(
      key, fmt::format("AWS4-HMAC-SHA256\n{}\n{}\n{}", time, scope, hex_of(sha256(canonical))));
  headers["authorization"] =
      fmt::format("AWS4-HMAC-SHA256 Credential={}/{}, SignedHeaders={}, Signature={}",
                  credentials.key_id, scope, names, hex_of(signature));
}

constexpr std::size_t kKeysInADelete = 1000;
constexpr int kMostEmptyPages = 1000;

struct S3Call {
  std::string_view permission;
  std::string name;  ///< Empty for the bucket.
  HttpRequest request;
  /// Whether this answer ends the call. One of success that does not is tried again.
  std::function<bool(const HttpReply&)> accepts = &HttpReply::is_ok;
};

class S3Store final : public ObjectStore {
 public:
  S3Store(std::string url, S3Place place, StoreAccess access)
      : url_(std::move(url)), place_(std::move(place)), access_(std::move(access)) {}

  [[nodiscard]] const std::string& url() const override { return url_; }

  void put(const std::string& name, std::string_view bytes) override {
    call({"s3:PutObject",
          name,
          {.method = "PUT",
           .headers = {{"content-type", "application/octet-stream"}},
           .body = bytes}});
  }

  std::optional<std::string> get(const std::string& name, ByteCount limit) override {
    HttpReply reply =
        call({"s3:GetObject", name, {.reply_limit = limit}, [](const HttpReply& answer) {
                return answer.status == 200 || says_no_such_object(answer);
              }});
    if (reply.status == 404) return std::nullopt;
    if (reply.is_too_large || reply.body.size() > limit) {
      throw Error(ErrorKind::damaged, "is larger than such an object can be",
                  {.file = place_of(name), .origin = Origin::store});
    }
    return std::move(reply.body);
  }

  void list(const std::string& prefix,
            const std::function<void(const ListedObject&)>& take) override {
    // Some stores end a listing early without a word, and go on if they are asked again.
    std::string last_key;
    for (std::string further; (further = list_after(last_key, prefix, take)) != last_key;) {
      last_key = further;
    }
  }

  bool lists(const std::string& name) override {
    bool is_shown = false;
    list_after("", name,
               [&](const ListedObject& object) { is_shown = is_shown || object.name == name; });
    return is_shown;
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
  [[noreturn]] void fail(const std::string& name, const Refusal& refusal,
                         ErrorKind kind = ErrorKind::failed) const {
    throw Error(kind, refusal.cause,
                {.file = name.empty() ? Path{url_} : place_of(name),
                 .advice = refusal.advice,
                 .origin = Origin::store});
  }

  /// Follows the pages from `after`, and returns the highest key, which is `after` if none came.
  std::string list_after(const std::string& after, const std::string& prefix,
                         const std::function<void(const ListedObject&)>& take) {
    const std::string start = place_.prefix + prefix;
    std::string last_key = after;
    int empty_pages = 0;
    for (std::optional<ListingPage> page; !page || page->is_truncated;) {
      HttpRequest request{.query = {{"list-type", "2"}, {"prefix", start}}};
      if (page && !page->token.empty()) {
        request.query["continuation-token"] = page->token;
      } else if (!last_key.empty()) {
        request.query["start-after"] = last_key;
      }
      call({"s3:ListBucket", "", request, [&page](const HttpReply& answer) {
              page = answer.is_ok() ? parse_listing(answer.body) : std::nullopt;
              return page.has_value();
            }});
      const std::string before = last_key;
      for (const ListedObject& object : page->objects) {
        if (object.name <= before) continue;
        last_key = std::max(last_key, object.name);
        if (object.name.starts_with(start)) {
          take({object.name.substr(place_.prefix.size()), object.size, object.modified});
        }
      }
      empty_pages = last_key != before ? 0 : empty_pages + 1;
      if (page->is_truncated && empty_pages > (page->token.empty() ? 0 : kMostEmptyPages)) {
        fail("", {"the listing goes on for ever"});
      }
    }
    return last_key;
  }

  std::optional<std::string> remove_together(std::span<const std::string> names) {
    std::vector<std::string> keys;
    for (const std::string& name : names) keys.push_back(place_.prefix + name);
    const std::string body = delete_request_for(keys);
    std::optional<std::vector<AwsFault>> faults;
    const HttpReply reply =
        call({"s3:DeleteObject",
              "",
              {.method = "POST", .query = {{"delete", ""}}, .body = body},
              [&faults](const HttpReply& answer) {
                faults = answer.is_ok() ? parse_failed_deletes(answer.body) : std::nullopt;
                return faults || (!answer.is_ok() && !may_pass(answer));
              }});
    // Not every look-alike has the call. One by one, each also gets its retries and its reason.
    for (const std::string& name : names) {
      if (faults && std::ranges::count(*faults, place_.prefix + name, &AwsFault::key) == 0) {
        continue;
      }
      const HttpReply answer =
          call({"s3:DeleteObject", name, {.method = "DELETE"}, [](const HttpReply& single) {
                  return single.is_ok() || (single.status / 100 == 4 && !may_pass(single));
                }});
      if (!answer.is_ok() && !says_no_such_object(answer)) {
        return fmt::format("the store answers {} {} for {}", answer.status,
                           printable(parse_fault(answer.body).code.substr(0, 60)), place_of(name));
      }
    }
    return std::nullopt;
  }

  void address(S3Call& call) const {
    HttpRequest& request = call.request;
    request.path = settings_.s3.path + (settings_.has_bucket_in_host ? "" : '/' + place_.bucket);
    if (!call.name.empty()) {
      request.path += '/' + percent_encoded(place_.prefix + call.name, Slashes::keep);
    }
    if (request.path.empty()) request.path = "/";
    request.headers["host"] = settings_.s3.authority();
    request.headers["x-amz-content-sha256"] = hex_of(sha256(request.body));
    if (request.method == "PUT" || request.method == "POST") {
      request.headers["content-md5"] = base64_of(md5(request.body));
    }
  }

  /// Gives the reply if it is accepted.
  std::optional<HttpReply> try_once(const S3Call& call, Refusal& refusal) {
    try {
      const AwsCredentials credentials = credentials_.current();
      HttpRequest request = call.request;
      sign_request(request, credentials, settings_.region, wall_clock().now());
      HttpReply reply = client_.send(request);
      if (reply.is_ok() || !parse_fault(reply.body).code.empty()) has_answered_ = true;
      if (call.accepts(reply)) return reply;
      refusal = reply.is_ok() ? Refusal{"the answer is cut short, or not that of S3",
                                        "check AWS_ENDPOINT_URL", Retry::yes}
                              : refusal_in(reply, {call.permission, place_.bucket, settings_.region,
                                                   credentials, wall_clock().now()});
    } catch (const Error& error) {
      access_.keep_going();
      refusal = {error.what(), error.context().advice,
                 error.kind() == ErrorKind::failed ? Retry::yes : Retry::no};
      if (error.kind() == ErrorKind::usage) fail("", refusal, ErrorKind::usage);
      if (refusal.advice.empty() && refusal.retry == Retry::yes) {
        refusal.advice = "check AWS_ENDPOINT_URL and the network";
      }
    }
    return std::nullopt;
  }

  HttpReply call(S3Call call) {
    address(call);
    std::optional<HttpReply> reply;
    const auto send = [&]() -> std::optional<Refusal> {
      Refusal refusal;
      reply = try_once(call, refusal);
      return reply ? std::nullopt : std::optional{refusal};
    };
    if (const auto refusal =
            with_retries(access_, has_answered_, send, [this] { credentials_.forget(); })) {
      fail(call.name, *refusal);
    }
    return std::move(*reply);
  }

  std::string url_;
  S3Place place_;
  StoreAccess access_;
  AwsSettings settings_ = AwsSettings::for_bucket(place_.bucket);
  CredentialSource credentials_{settings_, access_};
  HttpClient client_{settings_.s3, settings_.authorities, access_};
  std::atomic<bool> has_answered_ = false;
};

}  // namespace

std::unique_ptr<ObjectStore> make_s3_store(std::string url, S3Place place,
                                           const StoreAccess& access) {
  return std::make_unique<S3Store>(std::move(url), std::move(place), access);
}

}  // namespace aofkit
