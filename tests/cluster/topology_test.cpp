#include <aofkit/archive/cluster/restore/settlement.h>
#include <aofkit/archive/cluster/watch/shard_tracker.h>

#include "tests/support/seconds.h"
#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

ClusterLog log_of(std::initializer_list<std::string_view> lines, int last) {
  ClusterLog log;
  for (const std::string_view line : lines) log.add(LogEntry::parse(line).value());
  log.reach(unix_time(last));
  return log;
}

/// Two shards that halve the slots, sampled at from second 100 to 200, and then these entries.
ClusterHistory history_with(std::initializer_list<std::string_view> lines,
                            const ShardTimes& of_b = {{seconds(90, 201)}, {unix_time(201)}}) {
  auto log = std::make_unique<ClusterLog>(
      log_of({"100 begin -", "100 shard shard-a A 1.1.1.1:1@2 1 0-8191 - - - 0 0 0",
              "100 shard shard-b B 1.1.1.1:3@4 2 8192-16383 - - - 0 0 0", "100 assigned 16384",
              "100 arrived -"},
             100));
  for (const std::string_view line : lines) log->add(LogEntry::parse(line).value());
  log->reach(std::max(unix_time(200), log->entries().back().sample));
  ClusterHistory history{
      .shards = {{"shard-a", {{seconds(90, 201)}, {unix_time(201)}}}, {"shard-b", of_b}}};
  history.times.emplace(
      std::vector<const ClusterLog*>{history.logs.emplace_back(std::move(log)).get()});
  history.window = history.times->window(history.shards);
  return history;
}

constexpr std::string_view kOpensSlot5 = "150 shard shard-a A 1.1.1.1:1@2 1 0-8191 5 - - 1 0 0";

std::string node_line(char id, std::string_view rest) {
  return fmt::format("{} 10.0.0.{}:1@2 {}\n", std::string(40, id), int{id}, rest);
}

std::string primaries_of(const ShardTracker& tracker) {
  std::string text;
  for (const auto& [name, shard] : tracker.shards()) {
    text += fmt::format("{}={} ", name, shard.primary.id[0]);
  }
  return text;
}

std::vector<ClusterNode> view_with_a_as_primary() {
  return parse_cluster_nodes(node_line('a', "myself,master - 0 0 1 connected 0-16383") +
                             node_line('b', "slave x 0 0 1 connected"));
}

}  // namespace

TEST_CASE("a node's own line is found among the others, with its open slots") {
  const ClusterNode node =
      parse_own_node(node_line('a', "master - 0 0 1 connected 0-9") +
                     node_line('b', "myself,master - 0 0 7 connected 10-20 25 [11->-x] [3-<-y]"));
  CHECK(fmt::format("{} {} {}", node.epoch, format_slots(node.slots), format_slots(node.open)) ==
        "7 10-20,25 11,3");
  CHECK(node.targets == decltype(node.targets){{11, "x"}});
}

TEST_CASE("an address may be IPv6, and its bus is 10000 further unless it says") {
  CHECK(NodeAddress::parse("[::1]:7000")->text() == "::1:7000@17000");
  CHECK(NodeAddress::parse("::1:60000@5")->text() == "::1:60000@5");
  CHECK(!NodeAddress::parse("10.0.0.1:60000"));
}

TEST_CASE("an entry of the log reads as it was written") {
  for (const std::string_view text :
       {"5 begin -", "5 begin 3", "5 gone shard-a -", "5 gone shard-a 2", "5 assigned 16384",
        "5 arrived -", "5 arrived 2", "5 shard shard-a A ::1:1@2 3 0-5,9 4 7-8 - 1 0 0"}) {
    CHECK(LogEntry::parse(text).value().text() == text);
  }
}

TEST_CASE("a shard's name in the log cannot lead out of the archive") {
  CHECK(!LogEntry::parse("5 shard shard-/../x A 1.1.1.1:1@2 3 - - - - 0 0 0"));
}

TEST_CASE("every shard falls in exactly one share") {
  for (const SlotRanges& slots :
       {SlotRanges{{0, 0}}, {{16383, 16383}}, {{0, 10}, {9000, 9020}}, {{5461, 5461}}}) {
    CHECK(int{Share{1, 3}.takes(slots)} + int{Share{2, 3}.takes(slots)} +
              int{Share{3, 3}.takes(slots)} ==
          1);
  }
}

TEST_CASE("looks that begin anew leave a gap, and after a step back replace the later ones") {
  CHECK(text_of(log_of({"10 begin -", "30 begin 20"}, 40).sampled()) == "[10 20][30 40]");
  CHECK(text_of(log_of({"10 begin -", "30 begin 20", "25 begin 40"}, 26).sampled()) ==
        "[10 20][25 26]");
}

TEST_CASE("a log that forgets its past keeps the state of then") {
  ClusterLog log = *history_with({kOpensSlot5}).logs.front();
  const TopologySample before = log.state_at(unix_time(160));
  log.forget_before(unix_time(160));
  CHECK(text_of(log.sampled()) == "[160 200]");
  CHECK(log.state_at(unix_time(160)).shards == before.shards);
}

TEST_CASE("a look's writes arrive in the next second, or when a late stream has caught up") {
  const ClusterLog log =
      log_of({"10 begin -", "10 arrived -", "20 arrived 19", "25 arrived -"}, 30);
  const Arrivals arrivals{log};
  CHECK(arrivals.arrival_of(unix_time(15)) == unix_time(16));
  CHECK(arrivals.arrival_of(unix_time(20)) == unix_time(26));
  CHECK(!arrivals.arrival_of(unix_time(31)));
  CHECK(arrivals.received_by(unix_time(25)) == unix_time(19));
  CHECK(arrivals.received_by(unix_time(26)) == unix_time(25));
}

TEST_CASE("the window is what all shards share, and names the one that limits it") {
  const SharedWindow window =
      history_with({}, {{seconds(110, 120), seconds(130, 180)}, {unix_time(180)}}).window;
  CHECK(text_of(window.restorable) == "[110 120][130 180]");
  CHECK(window.start_limited_by + window.end_limited_by == "shard-bshard-b");
}

TEST_CASE("a shard limits no second before it had a slot") {
  CHECK(text_of(
            history_with({"150 shard shard-c C 1.1.1.1:5@6 0 - - - - 0 0 0"}).window.restorable) ==
        "[100 200]");
}

TEST_CASE("while a slot is open, the seconds just before a break in a stream cannot be had") {
  const ShardTimes broken{{seconds(90, 170), seconds(175, 201)}, {unix_time(170), unix_time(201)}};
  CHECK(text_of(history_with({}, broken).window.restorable) == "[100 170][175 200]");
  CHECK(text_of(history_with({kOpensSlot5}, broken).window.restorable) == "[100 168][175 199]");
}

TEST_CASE("while a slot is open, no second can be had whose writes have not all arrived") {
  CHECK(text_of(history_with({kOpensSlot5, "160 arrived 159"}).window.restorable) == "[100 159]");
}

TEST_CASE("nor can one whose writes were still on their way when their shard left") {
  const ClusterHistory history =
      history_with({"150 shard shard-c C 1.1.1.1:5@6 0 - 5 - - 1 0 0", "160 gone shard-c 154"});
  ShardTimesByName shards = history.shards;
  shards["shard-c"] = {{seconds(140, 160)}, {unix_time(160)}};
  CHECK(text_of(history.times->window(shards).restorable) == "[100 154][160 200]");
}

TEST_CASE("a slot that two shards claim goes to the higher epoch, and its keys may be on either") {
  const Settlement settlement =
      settle(history_with({"150 shard shard-b B 1.1.1.1:3@4 3 5,8192-16383 - - - 1 0 0"}),
             {unix_time(150), unix_time(150)});
  CHECK(format_slots(settlement.owners.at(0).slots) == "0-4,6-8191");
  CHECK(format_slots(ranges_of(settlement.moving)) == "5");
}

TEST_CASE(
    "a slot that its source has given up, and its target not yet claimed, stays with the source") {
  const ClusterHistory history =
      history_with({"150 shard shard-a A 1.1.1.1:1@2 1 0-4,6-8191 - - - 1 0 0"});
  CHECK(format_slots(settle(history, {unix_time(150), unix_time(150)}).owners.at(0).slots) ==
        "0-8191");
  CHECK(throws(ErrorKind::refused, "the slots 5", [&] {
    settle(history, {unix_time(152), unix_time(152)});
  }));
}

TEST_CASE(
    "a slot that migrated atomically comes from its source until the target's stream has it "
    "whole") {
  const ClusterHistory history =
      history_with({"150 shard shard-a A 1.1.1.1:1@2 1 0-4,6-8191 - - 5 1 0 0",
                    "150 shard shard-b B 1.1.1.1:3@4 3 5,8192-16383 - 5 - 1 0 0", "150 arrived 149",
                    "151 shard shard-a A 1.1.1.1:1@2 1 0-4,6-8191 - - - 0 0 0",
                    "151 shard shard-b B 1.1.1.1:3@4 3 5,8192-16383 - - - 0 0 0", "153 arrived 150",
                    "155 arrived -"});
  const auto lender_at = [&history](int second) {
    const Settlement::Loan loan =
        settle(history, {unix_time(second), unix_time(second)}).loans.at(0);
    return fmt::format("{} {}", loan.shard, loan.second ? unix_seconds(*loan.second) : second);
  };
  CHECK(lender_at(153) == "shard-a 149");
  CHECK(lender_at(154) == "shard-b 154");
}

TEST_CASE("a lender is found, or missed, at once though a stream has stood still for decades") {
  const auto lender = [](std::string_view source_before) {
    ClusterHistory history =
        history_with({source_before, "150 shard shard-a A 1.1.1.1:1@2 1 0-4,6-8191 - - 5 1 0 0",
                      "150 shard shard-b B 1.1.1.1:3@4 3 5,8192-16383 - 5 - 1 0 0",
                      "150 arrived 149", "1800000000 assigned 16384"});
    const UnixTime cut = unix_time(1'800'000'000);
    const Settlement::Loan loan = settle(history, {cut, cut}).loans.at(0);
    return fmt::format("{} {}", loan.shard, unix_seconds(loan.second.value()));
  };
  CHECK(lender("110 assigned 16384") == "shard-a 149");
  CHECK(throws(ErrorKind::refused, "no archive has them whole",
               [&] { lender("110 shard shard-a A 1.1.1.1:1@2 1 0-8191 5 - - 1 0 0"); }));
}

TEST_CASE(
    "a shard keeps its name through a failover, and a view from before that is not believed") {
  ShardTracker tracker{{}, {}};
  tracker.update(view_with_a_as_primary());
  CHECK(tracker.update(
      parse_cluster_nodes(node_line('a', "master,fail - 0 0 1 disconnected") +
                          node_line('b', "myself,master - 0 0 2 connected 0-16383"))));
  CHECK(!tracker.update(view_with_a_as_primary()));
  CHECK(primaries_of(tracker) == "shard-aaaaaaaa=b ");
}

TEST_CASE("a cluster that was restored under new ids goes on in the same archives") {
  ShardTracker tracker{{}, {{"shard-old", {.primary = "gone", .epoch = 9, .slots = {{0, 16383}}}}}};
  tracker.update(view_with_a_as_primary());
  CHECK(primaries_of(tracker) == "shard-old=a ");
}

TEST_CASE("a new shard that only its source has met outlasts a view that lacks it") {
  ShardTracker tracker{{}, {}};
  tracker.update(view_with_a_as_primary());
  tracker.discover(parse_cluster_nodes(node_line('a', "myself,master - 0 0 1 connected 1-16383") +
                                       node_line('c', "master - 0 0 2 connected 0")));
  tracker.update(view_with_a_as_primary());
  CHECK(primaries_of(tracker) == "shard-aaaaaaaa=a shard-cccccccc=c ");
}

}  // namespace aofkit::testing
