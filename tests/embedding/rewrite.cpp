// Gives an AOF a new base, while appends go on.

#include <iostream>

#include <aofkit/rewrite/rewrite.h>

int main(int argc, char** argv) try {
  if (argc != 2) return 2;
  aofkit::FileSystem& files = aofkit::local_file_system();
  aofkit::OwnedDirectory directory{files, aofkit::locate(files, argv[1])};
  aofkit::Appender appender{directory};

  const aofkit::RewriteTicket ticket = aofkit::start_rewrite(appender);
  appender.append({aofkit::Db{0}, {"INCR", "visits"}});

  // Your data as of start_rewrite, as an RDB or as commands.
  aofkit::NewBase base{directory};
  base.append("*3\r\n$3\r\nSET\r\n$6\r\nvisits\r\n$2\r\n41\r\n");
  if (const auto leftover = aofkit::complete_rewrite(directory, ticket, base)) {
    std::cerr << "old parts are left: " << leftover->what() << '\n';
  }
  appender.sync();
} catch (const aofkit::Error& error) {
  std::cerr << error.what() << '\n';
  return static_cast<int>(error.kind());
}
