// Writes an AOF in a new folder, checks it, and reads it back.

#include <iostream>

#include <boost/filesystem/operations.hpp>

#include <aofkit/aofdir/appender.h>
#include <aofkit/aofdir/loader.h>
#include <aofkit/repair/check.h>

int main(int argc, char** argv) try {
  if (argc != 2) return 2;
  aofkit::FileSystem& files = aofkit::local_file_system();
  boost::filesystem::create_directory(argv[1]);
  const aofkit::Location location = aofkit::locate(files, argv[1]);
  {
    aofkit::OwnedDirectory directory{files, location, {}, aofkit::OwnedDirectory::IfEmpty::create};
    aofkit::Appender appender{directory, {.fsync = aofkit::FsyncPolicy::always}};
    appender.append({aofkit::Db{0}, {"SET", "greeting", "hello"}});
  }

  const auto print = [](const aofkit::Command& command) {
    for (const std::string& word : command.words()) std::cout << word << ' ';
    std::cout << '\n';
  };
  aofkit::load(aofkit::View::pin(files, location), {.on_command = print});
  return static_cast<int>(aofkit::check(files, location).verdict());
} catch (const aofkit::Error& error) {
  std::cerr << error.what() << '\n';
  return static_cast<int>(error.kind());
}
