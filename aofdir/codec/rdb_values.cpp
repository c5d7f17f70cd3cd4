#include <aofkit/aofdir/codec/rdb_values.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

constexpr std::size_t kMaxHashTemplates = 250'000;

[[noreturn]] void broken(const std::string& what) { throw RdbFault{RdbFault::Kind::broken, what}; }
[[noreturn]] void unknown(const std::string& what) {
  throw RdbFault{RdbFault::Kind::unknown, what};
}

}  // namespace

void RdbValues::skip_entry(std::uint8_t type) {
  if (type <= kHighestRdbType) {
    input_.skip_string();
    if (skip_shared_type(type)) return;
    if (version_.dialect == RdbDialect::redis ? skip_redis_type(type) : skip_valkey_type(type)) {
      return;
    }
  }
  unknown(fmt::format("type {} is not one that aofkit can read in {}", type, version_.header()));
}

bool RdbValues::skip_shared_type(std::uint8_t type) {
  switch (type) {
    case 0:                                         // string
    case 9:                                         // hash as a zipmap
    case 10:                                        // list as a ziplist
    case 11:                                        // set of integers
    case 12:                                        // sorted set as a ziplist
    case 13:                                        // hash as a ziplist
    case 16:                                        // hash as a listpack
    case 17:                                        // sorted set as a listpack
    case 20: input_.skip_string(); break;           // set as a listpack
    case 1:                                         // list
    case 2:                                         // set
    case 14: skip_strings(input_.length()); break;  // list of ziplists
    case 3: skip_list("sd"); break;                 // sorted set, scores as text
    case 4: skip_list("ss"); break;                 // hash
    case 5: skip_list("s8"); break;                 // sorted set
    case 7:                                         // a module's value
      note_module(input_.length());
      skip_module_items();
      break;
    case 15: skip_stream(1); break;
    case 18: skip_list("ls"); break;  // list of listpacks
    case 19: skip_stream(2); break;
    case 21: skip_stream(3); break;
    default: return false;
  }
  return true;
}

bool RdbValues::skip_redis_type(std::uint8_t type) {
  // Some builds of versions 14 and 15 gave the GCRA type the next free number.
  const bool is_gcra =
      (version_.number == 14 && type == 29) || (version_.number == 15 && type == 33);
  if (version_.number < 12 || (version_.number == 16 && type >= 33)) return false;
  switch (is_gcra ? 36 : type) {
    case 22: skip_list("lss"); break;      // hash with expiries, from a release candidate
    case 23:                               // the same as a listpack
    case 30: input_.skip_string(); break;  // listpack that names a hash template
    case 24:                               // hash with expiries
      skip_fields("8");
      skip_list("lss");
      break;
    case 25:                            // hash with expiries, as a listpack
    case 34: skip_fields("8s"); break;  // set with expiries, as a listpack
    case 26: skip_stream(4); break;
    case 27: skip_stream(5); break;
    case 28: skip_array(); break;
    case 29:  // hash with its own template, values as a listpack
      skip_template_fields();
      input_.skip_string();
      break;
    case 31: skip_strings(skip_template_fields()); break;  // the same, values one by one
    case 32: {                                             // hash that names a template
      const auto size = template_sizes_.find(input_.length());
      if (size == template_sizes_.end()) broken("a hash uses a template that was not defined");
      skip_strings(size->second);
      break;
    }
    case 33: skip_fields("ls"); break;  // bitmap
    case 35:                            // set with expiries
      skip_fields("8");
      skip_list("ls");
      break;
    case 36: skip_fields("l"); break;  // GCRA
    default: return false;
  }
  return true;
}

bool RdbValues::skip_valkey_type(std::uint8_t type) {
  switch (type) {
    case 22: skip_list("ss8"); break;  // hash with expiries
    case 23:                           // path hash
      for (std::uint64_t paths = input_.length(); paths > 0; --paths) {
        input_.skip_string();
        skip_list("ss");
      }
      break;
    case 24: skip_list("s8"); break;  // set with expiries
    default: return false;
  }
  return true;
}

void RdbValues::skip_fields(std::string_view layout) {
  for (const char field : layout) {
    if (field == 's') {
      input_.skip_string();
    } else if (field == 'l') {
      input_.length();
    } else if (field == 'd') {
      constexpr std::uint8_t kNotANumber = 253;  // It and the infinities above it have no text.
      if (const std::uint8_t size = input_.byte(); size < kNotANumber) input_.skip(size);
    } else {
      input_.skip(field == 'i' ? 16 : 8);
    }
  }
}

std::uint64_t RdbValues::skip_list(std::string_view layout) {
  const std::uint64_t count = input_.length();
  for (std::uint64_t i = 0; i < count; ++i) skip_fields(layout);
  return count;
}

void RdbValues::skip_strings(std::uint64_t count) {
  for (; count > 0; --count) input_.skip_string();
}

void RdbValues::skip_stream(int level) {
  skip_list("ss");
  skip_fields(level >= 2 ? "llllllll" : "lll");
  for (std::uint64_t groups = input_.length(); groups > 0; --groups) {
    skip_fields(level >= 2 ? "slll" : "sll");
    skip_list("i8l");
    for (std::uint64_t consumers = input_.length(); consumers > 0; --consumers) {
      skip_fields(level >= 3 ? "s88" : "s8");
      skip_list("i");
    }
    if (level >= 5) skip_list("i");
  }
  if (level < 4) return;
  skip_fields("ll");
  for (std::uint64_t producers = input_.length(); producers > 0; --producers) {
    input_.skip_string();
    skip_list("sll");
  }
  skip_fields("ll");
}

void RdbValues::skip_array() {
  std::uint64_t elements = input_.length();
  const std::uint64_t has_insert_position = input_.length();
  if (has_insert_position > 1) broken("an array has a wrong flag");
  if (has_insert_position == 1) input_.length();
  for (; elements > 0; --elements) {
    input_.length();
    const std::uint64_t tag = input_.length();
    if (tag > 3) broken("an array's element has a wrong tag");
    skip_fields(tag == 0 || tag == 3 ? "s" : "8");
  }
}

std::uint64_t RdbValues::skip_template_fields() {
  const std::uint64_t form = input_.length();
  if (form == 1) return skip_list("s");
  if (form != 0) broken("a hash template has a wrong format");
  const std::string listpack = input_.string_head();
  if (listpack.size() < 6) unknown("a hash template's field count is compressed");
  return static_cast<std::uint8_t>(listpack[4]) + 256U * static_cast<std::uint8_t>(listpack[5]);
}

void RdbValues::define_hash_template() {
  if (template_sizes_.size() >= kMaxHashTemplates) unknown("it has over 250,000 hash templates");
  const std::uint64_t id = input_.length();
  template_sizes_[id] = skip_list("s");
}

std::string module_name(std::uint64_t id) {
  constexpr std::string_view kAlphabet =
      "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
  std::string name;
  for (unsigned shift = 58; shift >= 10; shift -= 6) name += kAlphabet[(id >> shift) & 63U];
  return name;
}

void RdbValues::note_module(std::uint64_t id) {
  if (modules_.size() < kMaxModules) modules_.insert(module_name(id));
}

void RdbValues::skip_module_items() {
  while (const std::uint64_t tag = input_.length()) {
    switch (tag) {
      case 1:
      case 2: input_.length(); break;
      case 3: input_.skip(4); break;
      case 4: input_.skip(8); break;
      case 5: input_.skip_string(); break;
      default: broken("a module's data has a wrong tag");
    }
  }
}

}  // namespace aofkit
