#pragma once

#include <aofkit/archive/store/backend/http_client.h>
#include <aofkit/archive/store/backend/retries.h>

namespace aofkit {

struct BucketPlace {
  std::string bucket;  ///< Or container.
  std::string prefix;  ///< Empty, or with a slash at the end.
};

struct StoreCall {
  std::string_view permission;  ///< What it needs, as the service names that.
  std::string name;             ///< Empty for the bucket.
  HttpRequest request;
  /// Whether this answer ends the call. One of success that does not is tried again.
  std::function<bool(const HttpReply&)> accepts = &HttpReply::is_ok;
};

/// By whole keys.
struct ListingQuery {
  std::string prefix;
  std::string after;  ///< A service may ignore it.
  bool joins_folders = false;
  std::optional<std::size_t> most;
};

struct ListingPage {
  std::vector<ListedObject> objects;  ///< By their whole keys. A joined folder's ends in a slash.
  bool is_truncated = false;
  std::string token;  ///< For the next page, if the server gives one.
};

/// What the cloud services share: retries, paging, and the wording of failures.
class HttpStore : public ObjectStore {
 public:
  [[nodiscard]] const std::string& url() const override { return url_; }
  void list(const std::string& prefix,
            const std::function<void(const ListedObject&)>& take) override;
  bool lists(const std::string& name) override;
  std::vector<std::string> first_of(const std::string& prefix, std::size_t count) override;
  std::vector<std::string> folders_in(const std::string& prefix, const std::string& after) override;

 protected:
  /// The two texts are for messages.
  HttpStore(std::string url, BucketPlace place, StoreAccess access, std::string_view service,
            std::string_view endpoint_setting);

  /// Signs it, and tries once.
  virtual HttpReply send(const StoreCall& call) = 0;
  virtual void forget_credentials() = 0;
  /// Whether it is the service that has refused, and not something on the way.
  [[nodiscard]] virtual bool is_own_refusal(const HttpReply& reply) const = 0;
  virtual Refusal refusal_of(const HttpReply& reply, const StoreCall& call) = 0;
  virtual ListingPage page_of(const ListingQuery& query, const std::string& token) = 0;

  /// With its retries. Throws unless an answer is accepted.
  HttpReply call(const StoreCall& call);
  /// Of a GET, whose 404 is known to be the service's own.
  std::optional<std::string> content_of(HttpReply reply, const std::string& name,
                                        ByteCount limit) const;
  /// Follows the pages, and returns the highest key, which is `query.after` if none came.
  std::string walk(ListingQuery query, const std::function<void(const ListedObject&)>& take);

  [[nodiscard]] const BucketPlace& place() const { return place_; }
  [[nodiscard]] const StoreAccess& access() const { return access_; }

 private:
  [[noreturn]] void fail(const std::string& name, const Refusal& refusal,
                         ErrorKind kind = ErrorKind::failed) const;
  std::optional<Refusal> try_once(const StoreCall& call, HttpReply& reply);

  std::string url_;
  BucketPlace place_;
  StoreAccess access_;
  std::string_view service_;
  std::string_view endpoint_setting_;
  std::atomic<bool> has_answered_ = false;
};

/// As in a `Date` header.
std::optional<Instant> parse_http_date(const std::string& text);

/// By `Retry-After`.
Duration wait_asked_in(const HttpReply& reply, Instant now);

/// How far this machine's clock is ahead of that of a reply.
std::optional<Duration> clock_ahead_of(const HttpReply& reply, Instant now);
Refusal wrong_clock(std::optional<Duration> ahead);

/// The start of what a server has said, which may quote the request.
std::string without_secrets(std::string text, std::initializer_list<std::string_view> secrets);

}  // namespace aofkit
