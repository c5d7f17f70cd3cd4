#include <aofkit/aofdir/codec/rdb_collections.h>
#include <aofkit/aofdir/convert/value_digest.h>

namespace aofkit {

std::optional<std::uint64_t> digest_of_elements(const StoredValue& collection, bool by_deadline,
                                                const Deadlines& gone) {
  const bool is_ordered = collection.facts().kind == ValueKind::list;
  std::uint64_t sum = 0;
  std::uint64_t count = 0;
  for_each_element(collection, [&](const Element& element) {
    if (gone.has_run_out(element.expiry)) return;
    ++count;
    ValueDigest one;
    // Some encodings turn -0 into 0, as adding 0 does.
    one.add(is_ordered ? count : 0)
        .add(element.name)
        .add(element.value)
        .add(std::bit_cast<std::uint64_t>(element.score + 0.0));
    if (element.expiry) one.add(by_deadline ? static_cast<std::uint64_t>(*element.expiry) : 0);
    sum += one.value();
  });
  return count > 0 ? std::optional{sum} : std::nullopt;
}

ValueDigest digest_of_entries(const StoredStream& stream,
                              const std::function<void(StreamId)>& on_entry) {
  ValueDigest digest;
  for_each_entry(stream, [&](StreamId id, const std::vector<std::string>& pairs) {
    digest.add(id);
    for (const std::string& word : pairs) digest.add(word);
    if (on_entry) on_entry(id);
  });
  return digest.add(stream.last);
}

}  // namespace aofkit
