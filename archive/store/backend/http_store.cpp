#include <ctime>

#include <aofkit/archive/store/backend/http_store.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {

HttpStore::HttpStore(std::string url, BucketPlace place, StoreAccess access,
                     std::string_view service, std::string_view endpoint_setting)
    : url_(std::move(url)),
      place_(std::move(place)),
      access_(std::move(access)),
      service_(service),
      endpoint_setting_(endpoint_setting) {}

void HttpStore::list(const std::string& prefix,
                     const std::function<void(const ListedObject&)>& take) {
  walk({place_.prefix + prefix}, take);
}

bool HttpStore::lists(const std::string& name) {
  bool is_shown = false;
  walk({place_.prefix + name},
       [&](const ListedObject& object) { is_shown = is_shown || object.name == name; });
  return is_shown;
}

std::vector<std::string> HttpStore::first_of(const std::string& prefix, std::size_t count) {
  std::vector<std::string> names;
  walk({.prefix = place_.prefix + prefix, .most = count},
       [&names](const ListedObject& object) { names.push_back(object.name); });
  names.resize(std::min(names.size(), count));
  return names;
}

std::vector<std::string> HttpStore::folders_in(const std::string& prefix,
                                               const std::string& after) {
  std::vector<std::string> folders;
  walk({place_.prefix + prefix, after.empty() ? "" : place_.prefix + after, true},
       [&](const ListedObject& object) { add_folder_of(object.name, prefix, after, folders); });
  return folders;
}

std::string HttpStore::walk(ListingQuery query,
                            const std::function<void(const ListedObject&)>& take) {
  constexpr int kMostEmptyPages = 1000;
  int empty_pages = 0;
  std::size_t count = 0;
  for (ListingPage page{.is_truncated = true};
       page.is_truncated && (!query.most || count < *query.most);) {
    page = page_of(query, page.token);
    const std::string before = query.after;
    for (const ListedObject& object : page.objects) {
      if (object.name <= before) continue;
      query.after = std::max(query.after, object.name);
      if (!object.name.starts_with(query.prefix)) continue;
      ++count;
      take({object.name.substr(place_.prefix.size()), object.size, object.modified});
    }
    empty_pages = query.after != before ? 0 : empty_pages + 1;
    if (page.is_truncated && empty_pages > (page.token.empty() ? 0 : kMostEmptyPages)) {
      fail("", {"the listing goes on for ever"});
    }
  }
  return query.after;
}

std::optional<std::string> HttpStore::content_of(HttpReply reply, const std::string& name,
                                                 ByteCount limit) const {
  if (reply.status == 404) return std::nullopt;
  if (reply.is_too_large || reply.body.size() > limit) {
    throw Error(ErrorKind::damaged, "is larger than such an object can be",
                {.file = place_of(name), .origin = Origin::store});
  }
  return std::move(reply.body);
}

void HttpStore::fail(const std::string& name, const Refusal& refusal, ErrorKind kind) const {
  const ErrorContext context{.file = name.empty() ? Path{url_} : place_of(name),
                             .advice = refusal.advice,
                             .origin = Origin::store};
  if (refusal.is_cold) throw ColdObject(kind, refusal.cause, context);
  throw Error(kind, refusal.cause, context);
}

std::optional<Refusal> HttpStore::try_once(const StoreCall& call, HttpReply& reply) {
  try {
    reply = send(call);
    if (reply.is_ok() || is_own_refusal(reply)) has_answered_ = true;
    if (call.accepts(reply)) return std::nullopt;
    if (!reply.is_ok()) return refusal_of(reply, call);
    return Refusal{fmt::format("the answer is cut short, or not that of {}", service_),
                   fmt::format("check {}", endpoint_setting_), Retry::yes};
  } catch (const Error& error) {
    access_.keep_going();
    Refusal refusal{error.what(), error.context().advice,
                    error.kind() == ErrorKind::failed ? Retry::yes : Retry::no};
    if (error.kind() == ErrorKind::usage) fail("", refusal, ErrorKind::usage);
    if (refusal.advice.empty() && refusal.retry == Retry::yes) {
      refusal.advice = fmt::format("check {} and the network", endpoint_setting_);
    }
    return refusal;
  }
}

HttpReply HttpStore::call(const StoreCall& call) {
  HttpReply reply;
  if (const auto refusal = with_retries(
          access_, has_answered_, [&] { return try_once(call, reply); },
          [this] { forget_credentials(); })) {
    fail(call.name, *refusal);
  }
  return reply;
}

std::optional<Instant> parse_http_date(const std::string& text) {
  std::tm fields{};
  if (::strptime(text.c_str(), "%a, %d %b %Y %H:%M:%S GMT", &fields) == nullptr) {
    return std::nullopt;
  }
  return unix_time(::timegm(&fields));
}

Duration wait_asked_in(const HttpReply& reply, Instant now) {
  const std::string text = reply.header("retry-after");
  if (const auto seconds = parse_number<std::uint32_t>(trimmed(text))) {
    return std::chrono::seconds{*seconds};
  }
  const Instant their_now = parse_http_date(reply.header("date")).value_or(now);
  return parse_http_date(text).value_or(their_now) - their_now;
}

std::optional<Duration> clock_ahead_of(const HttpReply& reply, Instant now) {
  const auto their_time = parse_http_date(reply.header("date"));
  return their_time ? std::optional<Duration>{second_of(now) - *their_time} : std::nullopt;
}

Refusal wrong_clock(std::optional<Duration> ahead) {
  return {ahead ? fmt::format("this machine's clock is {} {} the store's",
                              format_duration(std::chrono::abs(*ahead)),
                              *ahead > Duration{} ? "ahead of" : "behind")
                : "this machine's clock is too far from the store's",
          "set the clock, as with: timedatectl set-ntp true", Retry::briefly};
}

std::string without_secrets(std::string text, std::initializer_list<std::string_view> secrets) {
  for (const std::string_view secret : secrets) {
    for (std::size_t at = 0; !secret.empty() && (at = text.find(secret, at)) != std::string::npos;
         at += 3) {
      text.replace(at, secret.size(), "***");
    }
  }
  return printable(text.substr(0, 200));
}

}  // namespace aofkit
