#pragma once

// When and how often any back end tries a request again.

#include <atomic>

#include <aofkit/archive/store/backend/object_store.h>

namespace aofkit {

enum class Retry { no, once_with_new_credentials, briefly, yes };

struct Refusal {
  std::string cause;  ///< It holds no secret.
  std::string advice;
  Retry retry = Retry::no;
  Duration wait{};       ///< That the store has asked for.
  bool is_cold = false;  ///< As for a `ColdObject`.
};

/// Runs `try_once` until it gives no refusal, and otherwise returns the last. `has_answered` says
/// whether the store is known to be there.
std::optional<Refusal> with_retries(const StoreAccess& access,
                                    const std::atomic<bool>& has_answered,
                                    const std::function<std::optional<Refusal>()>& try_once,
                                    const std::function<void()>& forget_credentials);

}  // namespace aofkit
