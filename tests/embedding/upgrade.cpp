// Makes the single appendonly.aof of a stopped server multi-part.

#include <iostream>

#include <aofkit/upgrade/upgrade.h>

int main(int argc, char** argv) try {
  if (argc != 2) return 2;
  aofkit::FileSystem& files = aofkit::local_file_system();
  const aofkit::Plan plan = aofkit::upgrade(files, aofkit::locate(files, argv[1]));
  for (const std::string& step : plan.steps) std::cout << step << '\n';
  for (const std::string& warning : plan.warnings) std::cerr << warning << '\n';
} catch (const aofkit::Error& error) {
  std::cerr << error.what() << '\n';
  return static_cast<int>(error.kind());
}
