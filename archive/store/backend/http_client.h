#pragma once

#include <map>
#include <mutex>

#include <aofkit/aofdir/server/connection.h>
#include <aofkit/archive/store/backend/http_url.h>
#include <aofkit/archive/store/backend/object_store.h>

namespace aofkit {

/// By names in lower case.
using HttpHeaders = std::map<std::string, std::string>;

struct HttpRequest {
  std::string method = "GET";
  std::string path = "/";  ///< Encoded.
  std::map<std::string, std::string> query;
  HttpHeaders headers;
  std::string_view body;
  ByteCount reply_limit = 8 * kMiB;

  /// Encoded, and in the order that a signature wants.
  [[nodiscard]] std::string query_text() const;
};

struct HttpReply {
  unsigned status = 0;
  HttpHeaders headers;
  std::string body;
  bool is_too_large = false;  ///< Then the body was not read.

  [[nodiscard]] bool is_ok() const { return status / 100 == 2; }
  [[nodiscard]] std::string header(const std::string& name) const;
};

/// Whose certificates count, and the settings that a refusal of one names.
struct HttpTrust {
  Path authorities;  ///< Empty for the system's.
  const char* authority_setting = "";
  const char* name_setting = "";
};

/// HTTP/1.1 to one host, over connections that are kept open. Any thread may call.
class HttpClient {
 public:
  HttpClient(HttpUrl url, HttpTrust trust, StoreAccess access);

  /// One try. Throws a `failed` Error unless a whole reply comes, or a `refused` one for a
  /// certificate that trying again cannot mend.
  HttpReply send(const HttpRequest& request);

  [[nodiscard]] const HttpUrl& url() const { return url_; }

 private:
  struct Idle {
    Connection connection;
    std::chrono::steady_clock::time_point since;
  };

  Connection take_connection();
  [[nodiscard]] Connection connect() const;

  HttpUrl url_;
  std::optional<HttpUrl> proxy_;
  HttpTrust trust_;
  StoreAccess access_;
  std::mutex mutex_;
  std::vector<Idle> idle_;
};

}  // namespace aofkit
