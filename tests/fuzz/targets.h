#pragma once

// Each target feeds arbitrary bytes to one parser, and throws `std::logic_error` if a property that
// must hold for any input does not. libFuzzer runs them, and the tests replay the corpus.

#include <string_view>

namespace aofkit::fuzz {

void manifest(std::string_view bytes);
void resp(std::string_view bytes);
void rdb(std::string_view bytes);
void values(std::string_view bytes);
void conf(std::string_view bytes);
void replication(std::string_view bytes);
void xml(std::string_view bytes);
void age(std::string_view bytes);
/// An object's name, a marker, or a piece.
void store(std::string_view bytes);
/// The text of `CLUSTER NODES`, or the entries of a cluster's log, one to a line.
void cluster(std::string_view bytes);
/// gzip, zstd or tar.
void packed(std::string_view bytes);

}  // namespace aofkit::fuzz
