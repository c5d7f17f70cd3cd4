// Reads a manifest from stdin, lists one more incr in it, and prints it as text and as JSON.

#include <iostream>
#include <iterator>

#include <aofkit/core/error.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/manifest/names.h>

int main() try {
  const std::string text{std::istreambuf_iterator<char>{std::cin}, {}};
  aofkit::Manifest manifest = aofkit::parse_manifest(text);

  const aofkit::Seq seq = aofkit::next_seq(manifest, aofkit::PartType::incr);
  aofkit::Entry incr{to_string(aofkit::PartName{"appendonly.aof", seq}), seq};
  incr.set("owner", "ops");
  manifest.incrs.push_back(incr);

  std::cout << aofkit::write_manifest(manifest) << aofkit::manifest_to_json(manifest) << '\n';
} catch (const aofkit::Error& error) {
  std::cerr << error.what() << '\n';
  return static_cast<int>(error.kind());
}
