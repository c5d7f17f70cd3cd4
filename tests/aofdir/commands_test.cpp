#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/scratch/materialize.h>
#include <aofkit/aofdir/server/commands.h>
#include <aofkit/aofdir/write/expiry.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

#include "tests/support/real_server.h"
#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

void with_each_server(const std::function<void(Client&, const ServerVersion&)>& test) {
  for (const Path& program : server_programs()) {
    INFO(program.string());
    const PrivateFolder dir;
    const ServerVersion version = identify_in(PrivateFolder{}, {program}, {}).version;
    test(RealServer{dir.path(), program}.client(), version);
  }
}

/// The name, arity, flags and so on; nothing for a command that the server lacks.
std::vector<Reply> info_on(Client& server, std::string_view name) {
  return server.require({"COMMAND", "INFO", name}).items.at(0).items;
}

/// The words of its documentation, in lower case. That nests deeper than a `Client` reads.
std::vector<std::string> docs_on(Client& server, std::string_view name) {
  server.connection().send(encode_command({"COMMAND", "DOCS", name}) + encode_command({"PING"}));
  std::string reply;
  while (!reply.ends_with("+PONG\r\n")) reply += server.connection().receive(60s);
  std::vector<std::string> words;
  for (const std::string_view line : split(reply, '\n')) {
    if (!line.starts_with('$') && !line.starts_with('*')) {
      words.push_back(lower_case(trimmed(line)));
    }
  }
  return words;
}

std::set<std::string> tokens_in(const std::vector<std::string>& docs) {
  std::set<std::string> tokens;
  for (std::size_t index = 1; index < docs.size(); ++index) {
    if (docs[index - 1] == "token") tokens.insert(docs[index]);
  }
  return tokens;
}

/// The command, with as many different words as it needs and, if it takes them, two more.
std::vector<std::string> example_of(const CommandFacts& command) {
  std::vector<std::string> words;
  for (const std::string_view word : split(command.name, '|')) words.emplace_back(word);
  while (std::ssize(words) < (command.arity > 0 ? command.arity : 2 - command.arity)) {
    words.push_back(fmt::format("w{}", words.size()));
  }
  for (const KeyPlaces& places : command.keys) {
    if (places.is_counted) words.at(static_cast<std::size_t>(places.first)) = "2";
  }
  return words;
}

std::set<std::string> keys_by_the_table(const std::vector<std::string_view>& words) {
  std::set<std::string> keys;
  for (const WordRange& range : keys_in(*find_command(words), words, words.size())) {
    for (auto index = range.first; index < range.end; index += range.step) {
      keys.insert(
          fmt::format("{} {}", range.use == KeyUse::read ? "reads" : "writes", words.at(index)));
    }
  }
  return keys;
}

std::set<std::string> keys_by_the_server(Client& server, std::vector<std::string_view> words) {
  words.insert(words.begin(), {"COMMAND", "GETKEYSANDFLAGS"});
  std::set<std::string> keys;
  for (const Reply& key : server.call(words).items) {
    keys.insert(
        fmt::format("{} {}", key.items.at(1).item(0) == "RO" ? "reads" : "writes", key.item(0)));
  }
  return keys;
}

}  // namespace

TEST_CASE("a server has just the commands that the table gives its release, with that arity") {
  with_each_server([](Client& server, const ServerVersion& version) {
    for (const CommandFacts& command : known_commands()) {
      INFO(std::string{command.name});
      const std::vector<Reply> info = info_on(server, command.name);
      // A build has this one only if it was asked for experimental commands.
      if (info.empty() && command.name == "sflush") continue;
      CHECK(info.empty() != command.since.includes(version));
      if (!info.empty()) CHECK(info.at(1).text == std::to_string(command.arity));
    }
  });
}

TEST_CASE("the table has every command that a server says can write") {
  with_each_server([](Client& server, const ServerVersion& /*version*/) {
    for (const Reply& name :
         server.require({"COMMAND", "LIST", "FILTERBY", "ACLCAT", "write"}).items) {
      INFO(name.text);
      const auto words = split(name.text, '|');
      CHECK(find_command(words) != nullptr);
    }
  });
}

TEST_CASE("the table finds the keys that a server finds, and tells those that are only read") {
  with_each_server([](Client& server, const ServerVersion& version) {
    std::vector<std::vector<std::string>> examples{
        {"SORT", "list", "BY", "store", "LIMIT", "0", "5", "STORE", "to"},
        {"GEORADIUS", "places", "0", "0", "5", "km", "COUNT", "3", "STOREDIST", "to"}};
    for (const CommandFacts& command : known_commands()) {
      if (command.since.includes(version)) examples.push_back(example_of(command));
    }
    for (const std::vector<std::string>& example : examples) {
      INFO(example.front());
      const std::vector<std::string_view> words{example.begin(), example.end()};
      CHECK(keys_by_the_table(words) == keys_by_the_server(server, words));
    }
  });
}

TEST_CASE("a command that treats its keys apart gives the same data when it is split") {
  with_each_server([](Client& server, const ServerVersion& /*version*/) {
    for (const CommandFacts& command : known_commands()) {
      if (!command.treats_keys_apart) continue;
      const std::vector<std::string_view> words{command.name, "a", "b", "c", "d"};
      const auto digest_after = [&](std::size_t width) {
        server.require({"FLUSHALL"});
        server.require({"MSET", "a", "old", "d", "old"});
        for (std::size_t at = 1; at < words.size(); at += width) {
          std::vector<std::string_view> piece{command.name};
          std::ranges::copy(std::span{words}.subspan(at, width), std::back_inserter(piece));
          REQUIRE_FALSE(server.call(piece).is_error);
        }
        return server.require({"DEBUG", "DIGEST"}).text;
      };
      CHECK(digest_after(4) == digest_after(static_cast<std::size_t>(command.keys[0].step)));
    }
  });
}

TEST_CASE("a server documents just the options that the table gives its release") {
  with_each_server([](Client& server, const ServerVersion& version) {
    for (const CommandFacts& command : known_commands()) {
      if (info_on(server, command.name).empty()) continue;
      std::set<std::string> tokens = tokens_in(docs_on(server, command.name));
      for (const OptionFacts& option : options_of(command)) {
        INFO(fmt::format("{} {}", command.name, option.name));
        CHECK(tokens.erase(std::string{option.name}) == (option.since.includes(version) ? 1 : 0));
      }
      INFO(fmt::format("{} has a countdown that the table lacks", command.name));
      CHECK(tokens.count("ex") + tokens.count("px") == 0);
    }
  });
}

TEST_CASE("the table has every command whose arguments a server calls seconds or milliseconds") {
  with_each_server([](Client& server, const ServerVersion& version) {
    for (const CommandFacts& command : known_commands()) {
      // XREADGROUP's milliseconds are how long it blocks.
      if (!command.since.includes(version) || command.name == "xreadgroup") continue;
      INFO(std::string{command.name});
      const bool takes_a_countdown =
          std::ranges::any_of(docs_on(server, command.name), [](const std::string& word) {
            return word == "seconds" || word == "milliseconds" || word == "ttl";
          });
      CHECK(may_count_down(command, 100) == takes_a_countdown);
    }
  });
}

TEST_CASE("what is too new for a server is named, with the servers that take it") {
  const auto novelty = [](const char* server, std::string_view command) {
    const auto found = novelty_for(ServerVersion::parse(server), split(command, ' '));
    return found ? found->what + ": " + found->since.text() : "";
  };
  CHECK(novelty("redis-7.0", "set k v ifeq old") == "SET with IFEQ: redis-8.4 or valkey-8.1");
  CHECK(novelty("redis-7.0", "set k ifeq") == "");
  CHECK(novelty("valkey-8.0", "HPERSIST k FIELDS 1 f") == "HPERSIST: redis-7.4 or valkey-9.0");
  CHECK(novelty("valkey-9.1", "HPERSIST k FIELDS 1 f") == "");
  CHECK(novelty("redis-8.8", "DELIFEQ k v") == "DELIFEQ: valkey-9.0");
}

}  // namespace aofkit::testing
