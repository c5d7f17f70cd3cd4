#pragma once

#include <functional>
#include <memory>
#include <unordered_set>

#include <aofkit/core/glob_set.h>

namespace aofkit {

struct NameHasher {
  using is_transparent = void;
  std::size_t operator()(std::string_view name) const {
    return std::hash<std::string_view>{}(name);
  }
};
using NameSet = std::unordered_set<std::string, NameHasher, std::equal_to<>>;

/// Which keys are wanted, by their names. By default, all. A copy is cheap.
class KeyFilter {
 public:
  using Test = std::function<bool(std::string_view name)>;

  KeyFilter() = default;
  /// Those that match one of `globs` or are among `names`. With neither, none.
  explicit KeyFilter(NameSet names, const std::vector<std::string>& globs = {});
  explicit KeyFilter(Test test) : test_(std::move(test)) {}

  /// The same, less those that match one of these.
  [[nodiscard]] KeyFilter without(const std::vector<std::string>& globs) const;

  [[nodiscard]] bool is_all() const { return !test_; }
  [[nodiscard]] bool matches(std::string_view name) const { return !test_ || test_(name); }
  /// If it is not null, no other name matches.
  [[nodiscard]] const NameSet* names() const { return names_.get(); }

 private:
  Test test_;
  std::shared_ptr<const NameSet> names_;
};

}  // namespace aofkit
