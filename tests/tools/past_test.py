"""get, diff, analyze and export, with a real server as the judge."""

import csv
import json
import random
import time

from support.case import Case
from support.dataset import YEAR_2100, fill
from support.histories import archiver, next_generation
from support.hosts import Host, checksum, multi_part, put, rdb, string
from support.load import repeating
from support.memory import watched
from support.past import NAMES, SEEDS, Stamped, lines, random_command, state_in, state_of, try_command, unspelt, value_of
from support.programs import BIN, aofctl, aofctl_json, protocol, wait_for, whole_second

NO_AOF = ("--appendonly", "no")
IS_SANITIZED = b"san_init" in (BIN / "aofctl").read_bytes()


class Past(Case):
    def exported(self, source, *options):
        aofctl("export", source, file := self.space.path(), "--format", "json", *options)
        return [json.loads(line) for line in file.read_text().splitlines()]

    def changes(self, *words, code=0):
        return {line["key"]: line["change"] for line in lines("diff", *words, code=code)}

    def values(self, *words):
        return [value_of(line) for line in lines("get", *words, "--versions")]


class Random(Past):
    def test_each_second_has_the_servers_keys_and_differs_as_they_did(self):
        for seed in SEEDS:
            chance, past, states = random.Random(seed), Stamped(self.space), {}
            for _ in range(4):
                for _ in range(chance.choice([3, 60])):
                    try_command(past.server, chance.randrange(2), random_command(chance, 0.01))
                states[past.end_second()] = state_of(past.server)
            source, (first, second) = past.source(), sorted(chance.sample(list(states), 2))
            old, new = states[first], states[second]
            self.assertEqual(state_in(self.exported(source, "--to", first)), old, seed)
            if names := sorted({name for _, name in new})[:4]:
                self.assertEqual(state_in(lines("get", source, *names, "--to", second)), {key: new[key] for key in new if key[1] in names}, seed)
            wanted = sorted((*key, "added" if key not in old else "changed" if key in new else "removed") for key in old | new if old.get(key) != new.get(key))
            for keys in ((), ("--match", "[a-z]?")):
                self.assertEqual([(line["db"], line["key"], line["change"]) for line in lines("diff", source, "--from", first, "--to", second, *keys)], wanted, seed)
            past.server.stop()

    def test_the_versions_are_the_values_that_the_server_had(self):
        for seed in SEEDS:
            chance, server = random.Random(seed), self.space.server(None, "--aof-disable-auto-gc", "yes")
            names, wanted = chance.sample(NAMES, 3), {}
            for step in range(150):
                try_command(server, chance.randrange(2), random_command(chance))
                state = state_of(server, names=names)
                for key in state | wanted:
                    if wanted.get(key, [None])[-1] != state.get(key):
                        wanted.setdefault(key, []).append(state.get(key))
                if step % 60 == 59:
                    server.rewrite()
            found = {}
            for line in lines("get", server.dir, *sorted({name for _, name in wanted}), "--versions"):
                found.setdefault((line["db"], line["key"]), []).append((value_of(line), line.get("expiry_ms")) if line["type"] else None)
            self.assertEqual(found, wanted, seed)
            server.stop()


class Get(Past):
    def test_every_type_in_every_encoding_is_what_the_server_has(self):
        server = self.space.server()
        fill(server, functions=True, field_expiries=server.knows("HPEXPIREAT"))
        server("SET", b"\\x41\\\xff\xe2\x82", "é€😀\\x".encode() * 50_000 + b"\xf0\x9f")
        wanted = state_of(server, 10)
        records = self.exported(server.dir)
        self.assertEqual(state_in(records), wanted)
        self.assertEqual([line for line in records if line["key"] == "sorted" and line["db"] == 9], lines("get", server.dir, "sorted", "--db", 9))
        for line in records:
            if line["key"].startswith("expiring"):
                self.assertEqual(line["field_expiries_ms"], {"f1": YEAR_2100 + 1000, "f2": YEAR_2100 + 2000})
        aofctl("export", server.dir, file := self.space.folder() / "keys.csv")
        csv.field_size_limit(1 << 30)
        with file.open(newline="", encoding="utf-8") as opened:
            rows = [row | {"db": int(row["db"])} for row in csv.DictReader(opened)]
        for row in rows:
            self.assertFalse(row["value"].startswith(tuple("=+-@")))
            row["value"] = row["value"] if row["type"] == "string" else json.loads(row["value"])
        self.assertEqual(state_in(rows), {key: (value, None) for key, (value, _) in wanted.items()})

    def test_an_array_is_read_by_its_indexes(self):
        self.need(server := self.space.server(), "ARSET")
        server("ARSET", "a", 5, "x", 12, "1.5", "y" * 100)
        line, = lines("get", server.dir, "a")
        self.assertEqual((line["type"], line["value"]), ("array", {"5": "x", "6": "12", "7": "1.5", "8": "y" * 100}))

    def test_a_modules_value_is_its_dump(self):
        self.need(server := self.space.server(), "VADD")
        server("VADD", "v", "VALUES", 2, 1, 2, "e")
        line, = lines("get", server.dir, "v")
        server("RESTORE", "copy", 0, unspelt(line["value"]).encode("latin-1"))
        self.assertEqual((server("VCARD", "copy"), len(line["warnings"])), (1, 1))

    def test_a_terminal_gets_no_byte_that_steers_it(self):
        source = Host(self.space, multi_part(rdb(), protocol("HSET", "k\x1b[2J", "näme", "\x1b]0;x\x07\u202e"))).dir
        self.assertEqual(aofctl("get", source, "k\x1b[2J").stdout.decode(), '"k\\x1b[2J": hash, no expiry\n  "näme" = "\\x1b]0;x\\a\\xe2\\x80\\xae"\n')
        for words in (("analyze",), ("diff", "--against", Host(self.space, multi_part(rdb(), b"")).dir, "--values")):
            self.assertNotIn(b"\x1b", aofctl(words[0], source, *words[1:]).stdout)

    def test_a_name_is_no_glob_and_a_missing_key_is_exit_4(self):
        source = Host(self.space, multi_part(rdb("a*", "ab"), put("", "s3://x") + protocol("DEL", "a*") + protocol("DEL", "ab"))).dir
        self.assertEqual([line["key"] for line in lines("get", source, "s3://x", "a*", "", code=4)], ["s3://x", ""])
        self.assertEqual([line["key"] for line in lines("get", source, "a*", "--before-last", "DEL")], ["a*"])
        self.assertIn("--versions", lines("get", source, "ab", code=4)[0]["error"]["advice"])

    def test_a_key_that_has_run_out_is_gone_though_no_server_has_said_so(self):
        source = Host(self.space, multi_part(rdb(), b"#TS:1000\r\n" + protocol("SET", "k", 1, "PXAT", 1_005_000) + b"#TS:1010\r\n" + put("other"))).dir
        self.assertEqual(lines("get", source, "k", "--to", "1970-01-01T00:16:44Z")[0]["expiry"], 1005)
        aofctl("get", source, "k", code=4)
        self.assertEqual(self.changes(source, "--from", "1970-01-01T00:16:41Z"), {"k": "removed", "other": "added"})
        self.assertEqual([aofctl_json("analyze", source)[field] for field in ("keys", "expired_keys")], [1, 1])

    def test_a_large_value_is_streamed(self):
        server = self.space.server(None, *NO_AOF)
        server("SETRANGE", "packs", 150_000_000, "x")
        server("SET", "plain", (noise := random.Random(1).randbytes(50_000).hex()) * 700)
        server("EVAL", "for i = 1, 700 do redis.call('rpush', 'list', ARGV[1]) redis.call('hset', 'hash', i, ARGV[1]) redis.call('xadd', 'stream', i, 'f', ARGV[1]) end", 0, noise)
        server("SAVE")
        for words in (("export", server.dir, "-", "--format", "csv"), ("analyze", server.dir), ("diff", server.dir, "--against", server.dir)):
            run = watched(BIN / "aofctl", *words)
            self.assertEqual(run.code, 0, run.said)
            self.assertLess(run.memory, (1024 if IS_SANITIZED else 24) << 20, words)
        state = state_in(self.exported(server.dir, "--exclude", "packs"))
        self.assertEqual([state[0, "plain"][0], state[0, "list"][0], len(state[0, "hash"][0]), len(state[0, "stream"][0][0])], [noise * 700, [noise] * 700, 700, 700])

    def test_a_value_that_cannot_be_decoded_is_damage_and_leaves_no_file(self):
        data = b"REDIS0010\x10" + string(b"broken") + string(b"no listpack") + b"\xff"
        (dump := self.space.folder() / "dump.rdb").write_bytes(data + checksum(data))
        self.assertIn(b"broken", aofctl("export", dump, (folder := self.space.folder()) / "keys.json", code=3).stderr)
        self.assertEqual(list(folder.iterdir()), [])

    def test_a_list_of_keys_is_read_as_an_editor_saves_it(self):
        source, names = Host(self.space, multi_part(rdb("a", "b c", "d\n", "e*", "ex"), b"")).dir, self.space.path()
        for encoding in ("utf-8-sig", "utf-16"):
            names.write_bytes('a\r\n\r\nb c\r\n"d\\n"\r\ne*'.encode(encoding))
            self.assertEqual([line["key"] for line in self.exported(source, "--keys-from", names, "--exclude", "a")], ["b c", "d\n", "e*"])
        names.write_text("")
        self.assertEqual(self.exported(source, "--keys-from", names), [])


class Versions(Past):
    def test_each_has_its_time_and_its_command_and_a_stretch_starts_with_what_stood(self):
        past = Stamped(self.space)
        seconds = [past(commands) for commands in ("set k 1", "incr k | set other 1", "set k 2", "rename other k", "flushall")]
        found = lines("get", source := past.source(), "k", "--versions")
        self.assertEqual([(line["time"], line["command"], line["value"]) for line in found],
                         [(seconds[0], "set k 1", "1"), (seconds[1], "incr k", "2"), (seconds[3], "rename other k", "1"), (seconds[4], "flushall", None)])
        self.assertEqual(lines("get", source, "k", "--before", "{file}:{offset}".format(**found[2]))[0]["value"], "2")
        self.assertEqual(self.values(source, "k", "--since", seconds[2], "--until", seconds[3]), ["2", "1"])
        self.assertEqual(self.values(source, "k", "--to", seconds[1]), ["1", "2"])

    def test_a_gap_is_marked(self):
        server = self.space.server()
        daemon, archive = archiver(self.space, server)
        server("SET", "k", 1), next_generation(server, daemon), server("SET", "k", 2), daemon.catch_up(), daemon.stop()
        server("SET", "k", 3), server.rewrite(), server("SET", "k", 4), server.rewrite()
        daemon.start(), daemon.catch_up(), server("SET", "k", 5), daemon.catch_up()
        found = lines("get", archive, "k", "--versions")
        self.assertEqual([(line["value"], bool(line["gap"])) for line in found], [("1", False), ("2", False), ("4", True), ("5", False)])
        self.assertIn("may be missing", found[-1]["warnings"][0])

    def test_more_than_one_scratch_server_holds(self):
        source = Host(self.space, multi_part(rdb(), protocol("INCR", "n") * 3000)).dir
        self.assertEqual(self.values(source, "n"), [str(number + 1) for number in range(3000)])

    def test_a_script_in_the_aof_may_write_any_key(self):
        script = protocol("EVAL", "redis.call('incr', 'k')", 0)
        self.assertEqual(self.values(Host(self.space, multi_part(rdb("k"), script * 2)).dir, "k"), ["1", "2", "3"])
        flushing = Host(self.space, multi_part(rdb("k"), script + protocol("EVAL", "redis.call('flushall')", 0))).dir
        self.assertIn(b"cannot be told", aofctl("get", flushing, "k", "--versions", code=4).stderr)


class Diff(Past):
    def test_values_shows_only_what_changed(self):
        past = Stamped(self.space)
        first = past("hset h a 1 b 2 | rpush l a b b c | rpush turned a b | zadd z 1 a 2 b | set s 1 | set ttl 1 | set kind 1 | sadd gone a")
        past(f"hset h b 3 c 4 | lrem l 1 b | rpush l d | lmove turned turned left right | zadd z 5 b | set s 2 | pexpireat ttl {YEAR_2100} | del kind gone | sadd kind 1")
        found = {line["key"]: line for line in lines("diff", past.source(), "--from", first, "--values", "--exit-code", code=1)}
        self.assertEqual({key: (line["before"], line["after"]) for key, line in found.items()},
                         {"h": ({"b": "2"}, {"b": "3", "c": "4"}), "l": (["b"], ["d"]), "turned": (["a", "b"], ["b", "a"]), "z": ({"b": "2"}, {"b": "5"}),
                          "s": ("1", "2"), "ttl": ("1", "1"), "kind": ("1", ["1"]), "gone": (["a"], None)})
        self.assertEqual([found["ttl"][field] for field in ("in_value", "in_expiry", "expiry_after_ms")], [False, True, YEAR_2100])

    def test_a_key_that_runs_out_between_is_removed_wherever_its_expiry_came_from(self):
        server, then = self.space.server(), int(time.time()) + 1000
        for name in ("based", "source"):
            server("SET", name, 1, "PXAT", (then + 5) * 1000)
        server("SET", "later", 1, "PXAT", (then + 50) * 1000), server("SET", "logged", 1), server.rewrite()
        commands = protocol("RENAME", "source", "renamed") + protocol("PEXPIREAT", "logged", (then + 5) * 1000)
        source = Host(self.space, multi_part(max(server.dir.glob("*/*.base.rdb")).read_bytes(), b"#TS:%d\r\n%b#TS:%d\r\n%b" % (then, commands, then + 10, put("new")))).dir
        self.assertEqual(self.changes(source, "--from", then + 1), dict.fromkeys(("based", "renamed", "logged"), "removed") | {"new": "added"})

    def test_more_keys_differ_than_fit_in_memory(self):
        servers = [self.space.server(None, *NO_AOF) for _ in range(2)]
        for server, size in zip(servers, (8, 9)):
            server("DEBUG", "POPULATE", 120_000, "key", size), server("SAVE")
        names = [line["key"] for line in lines("diff", servers[0].dir, "--against", servers[1].dir)]
        self.assertEqual(names, sorted(f"key:{number}" for number in range(120_000)))

    def test_a_live_server_is_compared_by_value_with_no_command_that_blocks_it(self):
        source, live = self.space.server(), self.space.server(None, *NO_AOF, "--hash-max-listpack-entries", 0, "--set-max-intset-entries", 0)
        for server in (source, live):
            fill(server, functions=False, field_expiries=server.knows("HPEXPIREAT"))
        live("ACL", "SETUSER", "reader", "on", ">secret", "~*", "+@read", "+select", "+info", "-keys")
        url = live.url.replace("://", "://reader:secret@")
        self.assertEqual(self.changes(source.dir, "--against", url, "--exit-code"), {})
        live("SELECT", 9), live("DEL", "list"), live("HSET", "hash", 1, 2), live("SET", "new", 1)
        self.assertEqual(self.changes(source.dir, "--against", url, "--exit-code", code=1), {"list": "removed", "hash": "changed", "new": "added"})

    def test_a_key_that_was_only_on_its_way_is_looked_at_again(self):
        source, live = self.space.server(), self.space.server(None, *NO_AOF)
        source("MSET", "late", 1, "lost", 1), live("MSET", "late", 0)
        gate, calls = self.space.path(), self.space.path()
        # The second replay is for the second look, and waits until the key has arrived.
        program = self.space.scratch_server(f"[ -d appendonlydir ] && echo >>{calls} && while [ $(wc -l <{calls}) -gt 1 -a ! -e {gate} ]; do sleep 0.01; done")
        with repeating(live, lambda client: calls.exists() and len(calls.read_text()) > 1 and (client("SET", "late", 1), gate.touch())):
            self.assertEqual(self.changes(source.dir, "--against", live.url, "--redis-server", program), {"lost": "removed"})


class Analysis(Past):
    KINDS = {
        "short strings": "redis.call('set', 'k:' .. i, 'value' .. i)",
        "numbers that expire": "redis.call('set', 'session:number:' .. i, i * 7, 'ex', 99999)",
        "long strings": "redis.call('set', 'k:' .. i, string.rep('v', 50 + i % 900))",
        "small hashes": "redis.call('hset', 'h:' .. i % 9000, 'f' .. i, i)",
        "large hashes": "redis.call('hset', 'h:' .. i % 20, 'field:' .. i, 'value:' .. i)",
        "lists": "redis.call('rpush', 'l:' .. i % (i % 2 == 0 and 10 or 9000), string.rep('e', i % 90))",
        "small sets": "redis.call('sadd', 's:' .. i % 9000, i % 2 == 0 and i or 'm' .. i)",
        "large sets": "redis.call('sadd', 's:' .. i % 20, 'member:' .. i)",
        "small sorted sets": "redis.call('zadd', 'z:' .. i % 9000, i / 3, 'm' .. i)",
        "large sorted sets": "redis.call('zadd', 'z:' .. i % 20, i, 'member:' .. i)",
        "streams": "local x = 'x:' .. i % 300 redis.call('xadd', x, i, 'f', string.rep('v', 40)) redis.pcall('xgroup', 'create', x, 'g', 0)"
                   " if i % 7 == 0 then redis.call('xreadgroup', 'group', 'g', 'c', 'count', 1, 'streams', x, '>') end",
    }

    def test_the_memory_is_within_15_percent_of_a_servers_for_each_type(self):
        ratios = {}
        for kind, command in self.KINDS.items():
            server = self.space.server(None, *NO_AOF)
            server("EVAL", f"for i = 1, 100000 do {command} end", 0), server("SAVE"), server.stop(), server.start()
            ratios[kind] = round(aofctl_json("analyze", server.dir)["memory"] / int(server.info("used_memory")), 3)
            server.stop()
        self.assertTrue(all(0.85 < ratio < 1.15 for ratio in ratios.values()), ratios)

    def test_each_list_adds_up_and_growth_is_named(self):
        past = Stamped(self.space)
        first = past(f"set user:1:name a | set user:2:name b | set plain 1 | set old:1 {'x' * 300} | select 3 | rpush jobs:a 1 | expire jobs:a 3000")
        past(f"del old:1 | set user:1:bio {random.Random(1).randbytes(2000).hex()} | " + "incr plain |" * 7)
        report = aofctl_json("analyze", source := past.source(), "--from", first)
        for field in ("types", "databases", "prefixes", "expiries"):
            self.assertEqual([sum(row[figure] for row in report[field]) for figure in ("keys", "bytes")], [5, report["bytes"]], field)
        self.assertEqual({row["prefix"]: row["keys"] for row in report["prefixes"]}, {"user:": 3, "": 1, "jobs:": 1})
        self.assertEqual({row["within"]: row["keys"] for row in report["expiries"] if row["keys"]}, {"hour": 1, "never": 4})
        growth = report["growth"]
        self.assertEqual([growth[field] for field in ("added", "removed", "changed", "writes")], [1, 1, 1, 9])
        self.assertEqual(([row["prefix"] for row in growth["prefixes"]], growth["most_written"][0]), (["user:", "old:"], {"key": "plain", "db": 0, "writes": 7}))
        self.assertEqual([row["prefix"] for row in aofctl_json("analyze", source, "--match", "user:*", "--depth", 2)["prefixes"]], ["user:1:", "user:2:"])
        self.assertIn("\u2588" * 20, aofctl("analyze", source).stdout.decode())

    def test_a_prefix_is_counted_whole_among_more_than_fit_in_memory(self):
        server = self.space.server(None, *NO_AOF)
        server("EVAL", "for i = 1, 200000 do redis.call('set', i .. ':a', 1) if i % 100 == 0 then redis.call('set', 'common:' .. i, 1) end end", 0), server("SAVE")
        report = aofctl_json("analyze", server.dir, "--top", 1)
        self.assertEqual((report["prefix_count"], [(row["prefix"], row["keys"]) for row in report["prefixes"]]), (200_001, [("common:", 2000)]))


class Searches(Past):
    def test_grep_finds_a_text_in_any_value_and_in_no_name(self):
        server = self.space.server()
        server("HSET", "old", "f", "a" * 100 + "needle" + "a" * 100), server("SET", "needle", 0), server.rewrite()
        server("SET", "needle", 1), server("SET", "split", "x" * (256 * 1024 - 3) + "needle"), server("SET", "none", "needl")
        server("EVAL", "redis.call('set', 'k', 'needneedneedneedneedneedneedneed' .. 'le') redis.call('restore', 'sent', 0, redis.call('dump', 'k'))", 0)
        self.assertEqual([line["args"][0] for line in lines("cat", server.dir, "--grep", "needle")], ["split", "k", "sent"])
        self.assertEqual([line["key"] for line in lines("cat", server.dir, "--base-keys", "--grep", "needle")], ["old"])

    def test_a_burst_is_named_with_the_range_that_leaves_it_out(self):
        server = self.space.server(None, "--aof-disable-auto-gc", "yes")
        server("DEBUG", "POPULATE", 30, "job"), server.rewrite()
        incrs = [b"#TS:100\r\n" + protocol("DEL", "job:0") + b"#TS:200\r\n", b"#TS:201\r\n"]
        for number in range(1, 21):
            incrs[number > 10] += protocol("MULTI") + protocol("SELECT", 1) + protocol("INCR", "n") + protocol("SELECT", 0) + protocol("DEL", f"job:{number}") + protocol("EXEC")
        source = Host(self.space, multi_part(max(server.dir.glob("*/*.base.rdb")).read_bytes(), *incrs)).dir
        warning = aofctl_json("restore", source, self.space.path(), "--before-last", "DEL", "--match", "job:*")["warnings"][-1]
        self.assertRegex(warning, r"burst of 20, which began at appendonly.aof.1.incr.aof:\d+ \(1970-01-01T00:03:20Z\)")
        span = warning.split("--without ")[1].split()[0]
        for options, count in ((("--match", "job:*"), "20"), ((), "1")):
            restored = self.space.server(self.space.restored(source, "--without", span, *options))
            self.assertEqual((restored("DBSIZE"), restored("SELECT", 1), restored("GET", "n")), (29, "OK", count))
        aofctl("restore", source, self.space.path(), "--without", "..".join(reversed(span.split(".."))), code=4)


class Activity(Past):
    def test_aofd_counts_writes_deletes_and_flushes_and_names_no_key(self):
        server = self.space.server()
        daemon, _ = archiver(self.space, server)

        def totals():
            activity = json.loads(daemon.get("/activity")[1])
            return [sum(column[kind] for column in activity["columns"]) for kind in ("writes", "deletes", "flushes")]

        server("MSET", "secret:1", 1, "secret:2", 2), server("INCR", "n")
        wait_for(lambda: totals() == [2, 0, 0], "the counts")
        next_generation(server, daemon)
        second = whole_second()
        server("DEL", "secret:1", "secret:2"), server("FLUSHALL")
        wait_for(lambda: totals() == [3, 2, 1], "the counts")
        text = daemon.get("/activity")[1]
        self.assertTrue(second < json.loads(text)["last_flush"] <= time.time() + 1)
        self.assertNotIn("secret", text)
