#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/archive/store/backend/object_store.h>

namespace aofkit {

std::vector<std::string> ObjectStore::first_of(const std::string& prefix, std::size_t count) {
  std::vector<std::string> names;
  try {
    list(prefix, [&](const ListedObject& object) {
      names.push_back(object.name);
      if (names.size() == count) throw Stopped{};
    });
  } catch (const Stopped&) {
    if (names.size() < count) throw;
  }
  return names;
}

std::vector<std::string> ObjectStore::folders_in(const std::string& prefix,
                                                 const std::string& after) {
  std::vector<std::string> folders;
  list(prefix,
       [&](const ListedObject& object) { add_folder_of(object.name, prefix, after, folders); });
  return folders;
}

void add_folder_of(std::string_view name, const std::string& prefix, const std::string& after,
                   std::vector<std::string>& folders) {
  const std::string_view folder = name.substr(0, name.find('/', prefix.size()) + 1);
  if (folder > after && (folders.empty() || folders.back() != folder)) folders.emplace_back(folder);
}

}  // namespace aofkit
