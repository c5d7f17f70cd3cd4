#include <aofkit/core/key_filter.h>

namespace aofkit {

KeyFilter::KeyFilter(NameSet names, const std::vector<std::string>& globs) {
  std::vector<std::string> patterns;
  for (const std::string& glob : globs) {
    if (!glob.empty() && glob.find_first_not_of('*') == std::string::npos) return;
    if (glob.find_first_of("*?[\\") == std::string::npos) {
      names.insert(glob);
    } else {
      patterns.push_back(glob);
    }
  }
  // Most names are ruled out by their ends, which costs less than a hash.
  const auto end_of = [](std::string_view name) -> std::size_t {
    const std::size_t size = name.size();
    const auto byte_at = [name](std::size_t at) { return static_cast<unsigned char>(name[at]); };
    return size < 2 ? 0
                    : (size * 577 + byte_at(size - 2) * std::size_t{31} + byte_at(size - 1)) % 4096;
  };
  std::bitset<4096> ends;
  for (const std::string& name : names) ends.set(end_of(name));
  auto shared = std::make_shared<const NameSet>(std::move(names));
  if (patterns.empty()) names_ = shared;
  test_ = [shared, ends, end_of, set = GlobSet{patterns}](std::string_view name) {
    return (ends[end_of(name)] && shared->contains(name)) || (!set.empty() && set.matches(name));
  };
}

KeyFilter KeyFilter::without(const std::vector<std::string>& globs) const {
  KeyFilter rest = *this;
  if (globs.empty()) return rest;
  rest.test_ = [all = *this, excluded = GlobSet{globs}](std::string_view name) {
    return all.matches(name) && !excluded.matches(name);
  };
  return rest;
}

}  // namespace aofkit
