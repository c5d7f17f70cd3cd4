#include "tests/support/random_commands.h"

#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit::testing {
namespace {

// %s, %l, %h, %e, %z, %x, %p, %g and %a are keys that mostly hold a string, a list, a hash, a set,
// a sorted set, a stream, a HyperLogLog, places and an array. %k is any of them, %v a value, %n a
// small number, %d a database, %t and %T deadlines, and %i and %I a stream's old and new ids.
// "a|b" is one of the two. Of the leading marks, ! is not repeatable, + is drawn five times as
// often,
// - a tenth as often, and * is not for a cluster.
constexpr std::string_view kPatterns = R"(
append %s %v; bitfield %s incrby u4 %n %n; bitop and|or|xor %k %s %s; bitop not %s %s; decr %s
decrby %s %n; delex %s; delifeq %s %v; getdel %s; getset %s %v; +incr %s; incrby %s %n
incrbyfloat %s 0.5; increx %s byint %n; setbit %s %n 1; setnx %s %v; setrange %s %n %v
+set %s %v; set %k %v; set %s %v nx|xx|get|keepttl; set %s %v pxat %t; set %s %v ifeq %v
!set %s %v ex|px 99999; !setex %s 9999 %v; !psetex %s 9999999 %v; getex %s pxat %t
getex %s persist; +mset %s %v %s %v %k %v; msetnx %s %v %s %v; msetex 2 %s %v %s %v nx|xx|keepttl
msetex 2 %s %v %s %v pxat %t
+del %k; del %k %k %k; unlink %k %k; +rename %k %k; +rename %s %s; +rename %e %e; renamenx %k %k
+copy %k %k; copy %k %k replace; *copy %k %k db %d; *copy %s %s db %d replace; *+move %k %d
!expire %k 99999; !pexpire %k 9999999; expireat %k %T; +pexpireat %k %t; pexpireat %k %t nx|xx|gt|lt
persist %k; restore %s 0 %D; restore %k %t %D replace absttl; restore-asking %s 0 %D replace
*+select %d; *swapdb %d %d; -flushdb; -flushdb async; -flushall
+lpush %l %v %v; +rpush %l %v %v %v; lpushx %l %v; rpushx %l %v; lpop %l; rpop %l 2; lset %l 0 %v
linsert %l before %v %v; lrem %l 0 %v; ltrim %l 0 %n; +lmove %l %l left|right left|right
rpoplpush %l %l; lmpop 2 %l %l left; blmove %l %l left right 0.001; brpoplpush %l %l 0.001
blpop %l %l 0.001; brpop %l %l 0.001; blmpop 0.001 2 %l %l right; lmovem %l %l left right
blmovem %l %l left right 0.001; sort %l alpha store %k; sort %e alpha desc limit 0 3 store %l
+hset %h %v %v %v %v; hmset %h %v %v; hsetnx %h %v %v; hdel %h %v; hincrby %h n %n
hincrbyfloat %h n 1; !hexpire %h 99999 fields 1 %v; !hpexpire %h 9999999 fields 1 %v
hexpireat %h %T fields 1 %v; +hpexpireat %h %t fields 2 %v %v; hpersist %h fields 1 %v
hgetdel %h fields 1 %v; hgetex %h pxat %t fields 1 %v; hsetex %h pxat %t fields 1 %v %v
hsetex %h keepttl|fnx|fxx fields 1 %v %v
+sadd %e %v %v %v; srem %e %v; !spop %e; +smove %e %e %v; +sunionstore %e %e %e; sinterstore %k %e %e
sdiffstore %e %e %e %e
+zadd %z %n %v %n %v; zadd %z nx|xx|gt|lt|incr %n %v; zincrby %z %n %v; zrem %z %v; zpopmin %z
zpopmax %z; zmpop 2 %z %z min; bzpopmin %z %z 0.001; bzpopmax %z %z 0.001; bzmpop 0.001 2 %z %z max
zremrangebyrank %z 0 0; zremrangebyscore %z 0 1; !zremrangebylex %z - [1; +zunionstore %z 2 %z %e
zinterstore %k 2 %z %z weights 2 3; zdiffstore %z 2 %z %z; zrangestore %z %z 0 %n
+geoadd %g %n %n %v; georadius %g 1 1 500 km store %k; georadiusbymember %g %v 500 km storedist %z
geosearchstore %g %g fromlonlat 2 2 byradius 400 km
+pfadd %p %v %v; pfmerge %p %p %p; pfcount %p %p; pfdebug todense %p
+xadd %x %I f %v; !xadd %x maxlen ~ 3 * f %v; xdel %x %i; xtrim %x maxlen 5; xsetid %x %I
+xgroup create %x g1|g2 0 mkstream; xgroup createconsumer %x g1 c1; xgroup delconsumer %x g1 c2
xgroup destroy %x g2; xgroup setid %x g1 0; !+xreadgroup group g1 c1|c2 count 2 streams %x %x > >
xack %x g1 %i; xclaim %x g1 c1 0 %i force; !xautoclaim %x g1 c2 0 0; xackdel %x g1 ids 1 %i
xdelex %x ids 1 %i; xcfgset %x idmp-maxsize 50; xidmprecord %x p %v %i; xnack %x g1 fail ids 1 %i
arset %a %n %v; armset %a %n %v %n %v; arinsert %a %v; arring %a 4 %v; arseek %a %n; ardel %a %n
ardelrange %a 1 2
function load replace %F; function delete lib0|lib1; -function flush; !script load %S; !script flush
!+eval %S 3 %k %e %s
)";

// The string "v", as Redis 7.0 dumps it.
constexpr std::string_view kDump{"\x00\x01\x76\x0a\x00\x91\x08\xce\xb2\x19\x38\x8a\xce", 13};
constexpr std::string_view kScript =
    "redis.call('del', KEYS[1]) redis.pcall('sunionstore', KEYS[1], KEYS[2]) "
    "redis.pcall('append', KEYS[3], redis.call('exists', KEYS[1]))";

struct Pattern {
  std::string_view marks;
  std::vector<std::string_view> words;
};

const std::vector<Pattern>& patterns() {
  static const std::vector<Pattern> all = [] {
    std::vector<Pattern> found;
    for (const std::string_view line : split(trimmed(kPatterns), '\n')) {
      for (std::string_view text : split(line, ';')) {
        text = trimmed(text);
        const std::size_t marks = text.find_first_not_of("!+-*");
        found.push_back({text.substr(0, marks), split(text.substr(marks), ' ')});
      }
    }
    return found;
  }();
  return all;
}

}  // namespace

RandomCommands::RandomCommands(std::uint64_t seed, Limits limits)
    : random_(seed),
      limits_(limits),
      keys_of_each_type_(2 + below(limits.fit_a_cluster ? 3 : 12)) {}

std::vector<std::string> RandomCommands::next() {
  if (limits_.fit_a_cluster) tag_ = fmt::format("{{{}}}", below(4));
  for (;;) {
    const Pattern& pattern = patterns()[below(patterns().size())];
    const auto is_marked = [&pattern](const char* mark) { return contains(pattern.marks, mark); };
    const std::uint64_t odds = is_marked("-") ? 50 : 5;
    if ((is_marked("!") && limits_.are_repeatable) || (is_marked("*") && limits_.fit_a_cluster) ||
        (!is_marked("+") && below(odds) != 0)) {
      continue;
    }
    std::vector<std::string> words;
    for (const std::string_view word : pattern.words) {
      words.push_back(word.starts_with('%') ? word_for(word) : one_of(word));
    }
    return words;
  }
}

std::string RandomCommands::one_of(std::string_view choices) {
  const auto all = split(choices, '|');
  return std::string{all[below(all.size())]};
}

std::string RandomCommands::word_for(std::string_view placeholder) {
  constexpr std::uint64_t kYear2100 = 4'102'444'800;
  constexpr std::string_view kTypes = "slhezxpga";
  switch (placeholder[1]) {
    case 'v': return below(30) == 0 ? std::string(70 + below(3), 'v') : std::to_string(below(6));
    case 'n': return std::to_string(below(8));
    case 'd': return std::to_string(below(3));
    case 't': return std::to_string(kYear2100 * 1000 + below(1000));
    case 'T': return std::to_string(kYear2100 + below(1000));
    case 'i': return fmt::format("{}-0", 1 + below(last_id_ + 1));
    case 'I': return fmt::format("{}-0", ++last_id_);
    case 'D': return std::string{kDump};
    case 'S': return std::string{kScript};
    case 'F':
      return fmt::format(
          "#!lua name=lib{0}\nredis.register_function('f{0}', function() return {1} end)", below(2),
          below(9));
    default: break;
  }
  const char type =
      placeholder[1] == 'k' || below(25) == 0 ? kTypes[below(kTypes.size())] : placeholder[1];
  const std::uint64_t number = below(keys_of_each_type_);
  // A snapshot stores a number, and a long name, in forms of their own. Two of these long names
  // differ only past what a command's head holds.
  if (type == 's' && tag_.empty() && number % 4 == 3) return std::to_string(number);
  return fmt::format("{}{}{}:{}", tag_, type, std::string(number % 5 == 1 ? 300 : 0, '.'), number);
}

std::vector<const CommandFacts*> RandomCommands::covered() {
  std::vector<const CommandFacts*> rows;
  for (const Pattern& pattern : patterns()) rows.push_back(find_command(pattern.words));
  return rows;
}

}  // namespace aofkit::testing
