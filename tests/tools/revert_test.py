"""Taking a stretch of time back in a live server."""

import collections
import os
import pty
import random
import re
import signal
import subprocess
import time

from support.case import Case
from support.clusters import Cluster, archived_second, slot_of
from support.dataset import fill
from support.load import repeating
from support.past import NAMES, SEEDS, Stamped, lines, random_command, run_as_printed, state_of, try_command
from support.programs import BIN, Client, aofctl, aofctl_json, wait_for, whole_second

ADDITIONS = {"INCRBY", "DECR", "RPUSH", "LPUSH", "SADD", "HSET", "HINCRBY", "ZADD", "ZINCRBY"}


class Revert(Case):
    def setUp(self):
        super().setUp()
        self.here = self.space.folder()
        self.begin()

    def begin(self, *options):
        self.past = Stamped(self.space, *options)
        self.live, self.url = self.past.server, self.past.server.url

    def history(self, first, stretch, since=""):
        self.past(first)
        self.second = self.past(stretch)
        self.past(since)

    def words(self, *options, source=None):
        return "revert", source or self.past.source(), "--since", self.second, "--until", self.second, "--into", self.url, "--save-to", self.here, *options

    def revert(self, *options, code=None, source=None):
        report = aofctl_json(*self.words("--yes", *options, source=source), code=code)
        self.assertTrue(code or "error" not in report, report)
        return report

    def conflicts(self, *options, **how):
        return {conflict["key"]: conflict["reason"] for conflict in self.revert(*options, **how)["conflicts"]}

    def as_user(self, *rules):
        self.live("ACL", "SETUSER", "plain", "reset", "on", ">secret", "~*", "+@all", *rules)
        self.url = self.live.url.replace("://", "://plain:secret@")


class Random(Revert):
    def run_commands(self, chance, count, wide):
        """Those that the server logged, each with its database."""
        logged = []
        for _ in range(count):
            size, db, command = self.past.incr.stat().st_size, chance.randrange(2), random_command(chance, wide)
            if try_command(self.live, db, command) and self.past.incr.stat().st_size > size:
                logged.append((db, command))
        return logged, self.past.end_second(), state_of(self.live)

    def test_only_what_is_safe_goes_back_and_it_can_be_undone(self):
        counts = collections.Counter()
        for seed, later in ((seed, later) for seed in SEEDS for later in ("keep", "replay")):
            self.begin()
            chance = random.Random(seed)
            *_, old = self.run_commands(chance, 90, 0)
            judge = self.space.server(self.space.copy(self.live.dir))
            stretch, self.second, bad = self.run_commands(chance, 15, 0.03)
            since, _, live = self.run_commands(chance, 14, 0.01)
            if seed % 3 == 2:
                self.as_user("-@scripting")
            report, now, digest = self.revert("--later", later, "--dry-run"), state_of(self.live), self.live.digest()
            self.assertEqual(now, live)
            self.assertEqual((done := self.revert("--later", later))["conflicts"], report["conflicts"])
            now, conflicts = state_of(self.live), {(conflict["db"], conflict["key"]): conflict["reason"] for conflict in done["conflicts"]}
            rejected = {(db, command[1]) for db, command in since if later == "replay" and command[0] in ADDITIONS and not try_command(judge, db, command)}
            wanted = state_of(judge)
            ties = [set(command[1:]) for _, command in stretch if command[0] in ("MSET", "LMOVE", "RENAME", "MOVE")] + [set(NAMES) for _, command in stretch if command[0] == "SWAPDB"]
            for key in old | bad | live | now:
                written = {command[0] for db, command in since if len(command) == 1 or command[0] == "SWAPDB" or key[1] in command[1:] and (db == key[0] or command[0] in ("COPY", "MOVE"))}
                counts[conflicts.get(key) or ("untouched" if now.get(key) == live.get(key) else "replayed" if written else "restored")] += 1
                if key in conflicts or old.get(key) == bad.get(key):
                    self.assertEqual(now.get(key), live.get(key), (seed, later, key))
                elif key not in rejected:
                    self.assertEqual(now.get(key), wanted.get(key), (seed, later, key))
                if key in conflicts:
                    is_tied, is_stream = any(key[1] in tie for tie in ties), isinstance(live.get(key, [0])[0], tuple)
                    self.assertTrue(written or is_tied or is_stream and seed % 3 == 2, (seed, later, key))
                elif live.get(key) != bad.get(key) and now.get(key) != live.get(key):
                    self.assertEqual(later, "replay", (seed, key))
            self.revert("--later", later)
            self.assertEqual(state_of(self.live), now, (seed, later))
            if done["undo"] and seed % 3 != 2:
                run_as_printed(done["undo"], self.here)
                self.assertEqual((self.live.digest(), state_of(self.live)), (digest, live), (seed, later))
            self.live.stop(), judge.stop()
        self.assertLessEqual({"restored", "replayed", "written_since", "added_to"}, counts.keys())


class Rules(Revert):
    def test_every_type_comes_back_from_a_flush_and_goes_again(self):
        fill(self.live, functions=False, field_expiries=self.live.knows("HPEXPIREAT"))
        wanted = state_of(self.live, 10)
        self.history("", "flushall", "set new 1")
        report = self.revert(code=0)
        self.assertEqual((state_of(self.live, 10), report["revived"]), (wanted | {(0, "new"): ("1", None)}, len(wanted)))
        self.live("APPEND", "string1", "since")
        run_as_printed(report["undo"], self.here, code=1)
        self.assertEqual(state_of(self.live, 10).keys(), {(0, "new"), (0, "string1")})

    def test_a_later_write_counts_even_if_it_left_the_same_value(self):
        self.history("mset a old b old c old", "set a bad | set b bad | set c bad", "set a bad | set b old")
        self.assertEqual((self.conflicts(code=1), self.live("MGET", "a", "b", "c")), ({"a": "written_since"}, ["bad", "old", "old"]))

    def test_a_write_that_the_source_lacks_is_seen_in_the_value(self):
        self.history("set a 1 | set b 1 | xadd x 1-1 f v | xgroup create x g 0", "incr a | incr b | xadd x 2-1 f v")
        source = self.past.source()
        self.past("incr a | expire b 1000 | xreadgroup group g c streams x >")
        for later in ("keep", "replay"):
            self.assertEqual(self.conflicts("--later", later, source=source), dict.fromkeys("abx", "written_since"))

    def test_an_addition_that_the_old_value_would_reject_spoils_no_other(self):
        self.history("hset h n text | hset ok n 1 | set kind text | set big 9223372036854775807", "hset h n 5 | hset ok n 5 | del kind | set big 1",
                     "hincrby h n 1 | hincrby ok n 1 | rpush kind a | incr big")
        self.assertEqual((self.conflicts("--later", "replay"), self.live("HGET", "ok", "n")), (dict.fromkeys(("h", "kind", "big"), "rejected"), "2"))

    def test_keys_that_were_written_together_stay_together(self):
        self.history("mset a precious from 10 to 0 x 1 y 1", "rename a b | multi | decr from | incr to | exec | del x y", "incr to | set y 2")
        self.assertEqual(self.conflicts("--match", "b", "--match", "x"), {"b": "tied"})
        self.assertEqual(self.conflicts("--command", "decr"), {"from": "tied"})
        self.assertEqual(self.conflicts(), {"from": "tied", "to": "added_to", "y": "written_since"})
        self.assertEqual(self.live("MGET", "a", "b", "from", "x"), ["precious", None, "9", "1"])
        self.revert("--split-transactions", code=1)
        self.assertEqual(self.live("GET", "from"), "10")

    def test_one_command_is_taken_back_and_the_others_count_as_later(self):
        self.history("rpush jobs a | set other 1", "rpush jobs b | rpush fresh a | del jobs fresh | rpush jobs c | incr other", "rpush jobs d")
        self.assertEqual(self.conflicts("--command", "DE?"), {"jobs": "added_to", "fresh": "added_to"})
        self.revert("--command", "del", "--later", "replay", code=0)
        self.assertEqual([self.live("LRANGE", "jobs", 0, -1), self.live("LRANGE", "fresh", 0, -1), self.live("GET", "other")], [list("abcd"), ["a"], "2"])

    def test_what_a_chosen_flush_took_from_the_stretch_itself_is_not_lost_in_silence(self):
        self.history("set old 1", "rpush jobs a b | set made 1 | flushall | set after 1")
        self.assertEqual(self.conflicts("--command", "flushall", "--later", "replay"), {"made": "written_since"})
        self.assertEqual((self.live("MGET", "old", "after"), self.live("LRANGE", "jobs", 0, -1)), (["1", "1"], ["a", "b"]))

    def test_a_swap_ties_each_name_across_its_databases(self):
        self.history("mset k precious other 1", "swapdb 0 1", "set k new")
        self.assertEqual(self.conflicts("--db", 1), {"k": "tied", "other": "tied"})
        self.revert(code=1)
        self.assertEqual(state_of(self.live), {(0, "k"): ("new", None), (1, "k"): ("precious", None), (0, "other"): ("1", None)})

    def test_a_key_whose_expiry_has_not_passed_gets_that_back_whatever_is_asked(self):
        self.history("set a 1 pxat 4000000000000 | set b 1 pxat 4000000000000", "expire a 600 | expire b 600")
        for key, how in (("a", "resume"), ("b", "drop")):
            self.revert("--expiry", how, "--match", key, code=0)
            self.assertEqual(self.live("PEXPIRETIME", key), 4_000_000_000_000)

    def test_a_stream_among_more_values_than_one_read_brings(self):
        noise = "|".join(f"set {number} {random.Random(number).randbytes(5000).hex()}" for number in range(300))
        self.history("xadd x 1-1 f v", "xadd x 2-1 f v |" + noise)
        self.assertEqual((self.revert(code=0)["deleted"], self.live("XLEN", "x")), (300, 1))

    def test_deadlines(self):
        self.live = self.space.server(None, "--aof-timestamp-enabled", "yes")
        self.live("MSET", "shortened", "old", "deleted", "old", "natural", "old")
        self.url, deadline = self.live.url, (int(time.time()) + 8) * 1000
        self.live("PEXPIREAT", "deleted", deadline), self.live("PEXPIREAT", "natural", deadline)
        since = whole_second()
        self.live("DEL", "deleted"), self.live("PEXPIREAT", "shortened", deadline + 2000)
        wait_for(lambda: time.time() * 1000 > deadline + 2100 and self.live("DBSIZE") == 0)
        words = ("revert", self.live.dir, "--since", since, "--until", deadline // 1000 + 1, "--into", self.url, "--save-to", self.here, "--yes")
        self.assertEqual([(conflict["key"], conflict["reason"]) for conflict in aofctl_json(*words, code=1)["conflicts"]], [("deleted", "expired")])
        aofctl(*words, "--expiry", "drop")
        self.assertEqual(self.live("MGET", "shortened", "deleted", "natural"), ["old", "old", None])

    def test_values_above_the_servers_limit_for_a_word_go_back_together(self):
        for index in range(8):
            self.live("RPUSH", "a", random.Random(index).randbytes(200_000)), self.live("RPUSH", "b", random.Random(index).randbytes(100_000))
        self.history("", "lmove a b left right | rename b c")
        self.live("CONFIG", "SET", "proto-max-bulk-len", "1mb", "client-query-buffer-limit", "1mb")
        self.revert(code=0)
        self.assertEqual([sorted(self.live("KEYS", "*")), self.live("LLEN", "a"), self.live("LLEN", "b")], [["a", "b"], 8, 8])


class Guards(Revert):
    def setUp(self):
        super().setUp()
        self.history("mset a 1 b 1 | xadd x 1-1 f v", "incr a | incr b | set junk 1 | xadd x 2-1 f v")
        self.digest = self.live.digest()

    def assert_unchanged(self):
        self.assertEqual((self.live.digest(), list(self.here.iterdir())), (self.digest, []))

    def test_it_asks_first_and_reads_again_after_the_answer(self):
        self.assertIn(b"cannot be seen", aofctl(*self.words(), code=4).stderr)
        self.assert_unchanged()
        ours, theirs = pty.openpty()
        with subprocess.Popen([BIN / "aofctl", *map(str, self.words())], stdin=theirs, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
            said = b""
            while b"Go ahead" not in said:
                said += (piece := os.read(process.stderr.fileno(), 4096))
                self.assertTrue(piece, said)
            self.live("INCR", "a")
            os.write(ours, b"y\n")
            process.communicate()
        os.close(ours), os.close(theirs)
        self.assertEqual((process.returncode, self.live("MGET", "a", "b", "junk")), (1, ["3", "1", None]))

    def test_nothing_is_written_unless_it_is_saved(self):
        self.here = (here := self.here) / "absent"
        self.revert(code=5)
        self.here = here
        self.assert_unchanged()

    def test_a_user_who_may_not_do_all_of_it_does_none(self):
        for rules in (["-restore"], ["-unlink"], ["-eval", "-watch"], ["-eval", "-multi"], ["resetkeys", "~a*", "~j*", "~x*", "%R~b"]):
            self.as_user(*rules)
            self.assertIn("may not", self.revert(code=4)["error"]["message"])
            self.assert_unchanged()

    def test_without_scripts_a_stream_is_left_alone(self):
        self.as_user("-@scripting")
        self.assertEqual((self.conflicts(code=1), self.live("MGET", "a", "b", "junk")), ({"x": "unguarded"}, ["1", "1", None]))

    def test_a_key_that_the_server_refuses_is_named_and_left_out_of_the_undo(self):
        self.live("CONFIG", "SET", "maxmemory", 1)
        report = self.revert("--match", "a", code=5)
        self.assertEqual((report["failed"], report["undo"]), (1, None))
        self.assert_unchanged()
        self.assertEqual(self.revert("--match", "junk", code=0)["deleted"], 1)

    def test_a_stretch_that_the_source_lacks_is_refused(self):
        for self.second in (self.past.first - 50, self.past.first + 50):
            self.revert(code=4)
        self.assert_unchanged()

    def test_killed_halfway_it_can_be_run_again_or_taken_back(self):
        self.live("EVAL", "for i = 1, 30000 do redis.call('set', i, 'old') end", 0)
        self.past.end_second()
        right = self.live.digest()
        self.second = self.past("flushall")
        source = self.past.source()
        for goes_on in (False, True):
            with subprocess.Popen([BIN / "aofctl", *map(str, self.words("--yes", source=source))], stdout=subprocess.PIPE) as process:
                undo = re.search(r"aofctl .*", process.stdout.readline().decode())[0]
                wait_for(lambda: self.live("DBSIZE") > 0)
                process.send_signal(signal.SIGKILL)
            wait_for(lambda: self.live.info("connected_clients") == "1")
            self.revert(source=source, code=0) if goes_on else run_as_printed(undo, self.here)
            self.assertEqual(self.live.digest(), right if goes_on else "0" * 40)


class Load(Revert):
    def test_no_write_is_lost_or_repeated(self):
        for rules in ((), ("-@scripting",)):
            self.live = self.space.server(None, "--aof-timestamp-enabled", "yes")
            self.as_user(*rules)
            names, counts, chance = [f"n{number}" for number in range(400)], collections.Counter(), random.Random(1)
            self.live("MSET", *(word for name in names for word in (name, 0)))
            whole_second()
            since = int(time.time())
            for name in names:
                self.live("DECRBY", name, 1_000_000)
            until = whole_second()

            def increment(client: Client) -> None:
                client("INCR", name := chance.choice(names[:chance.choice([1, 20, 400])]))
                counts[name] += 1

            words = ("revert", self.live.dir, "--since", since, "--until", until, "--into", self.url, "--save-to", self.here, "--yes", "--later", "replay")
            with repeating(self.live, increment, 0.0005):
                wait_for(lambda: len(counts) > 100)
                left = {conflict["key"] for conflict in aofctl_json(*words, code=None)["conflicts"]}
            self.assertEqual({name: int(self.live("GET", name)) for name in names}, {name: counts[name] - 1_000_000 * (name in left) for name in names})
            self.assertTrue(counts.keys() - left)
            aofctl(*words)
            self.assertEqual({name: int(self.live("GET", name)) for name in names}, {name: counts[name] for name in names})


class Clusters(Case):
    def test_a_slots_move_is_no_write_and_no_version(self):
        cluster, here = Cluster(self.space), self.space.folder()
        daemon, archive = cluster.attach()
        archived_second(daemon)
        moves = [cluster.move]
        if cluster.nodes[0].knows("CLUSTER|MIGRATESLOTS") or cluster.nodes[0].knows("CLUSTER|MIGRATION"):
            moves.append(cluster.move_atomically)
        for tag in "abc":
            cluster("SET", f"{{{tag}}}name", "old", "EX", 9999), cluster("RPUSH", f"{{{tag}}}jobs", 1)
        since = whole_second()
        for tag in "abc":
            cluster("RENAME", f"{{{tag}}}name", f"{{{tag}}}moved")
        cluster("DEL", "{a}jobs"), cluster("HSET", "{b}hash", "f", "bad")
        until = whole_second()
        # A key that is made anew and moved before aofd has sampled that second looks like one in flight at its end.
        archived_second(daemon), whole_second()
        cluster("RPUSH", "{a}jobs", 2), cluster("HSET", "{b}hash", "g", 1)
        for tag, move in zip("ab", moves):
            move(slot_of(tag), cluster.owner_of(slot_of("c")))
        cluster("RPUSH", "{a}jobs", 3)
        whole_second(), archived_second(daemon)
        self.assertEqual([line["value"] for line in lines("get", archive, "{a}jobs", "{b}moved", "--versions")], [["1"], None, ["2"], ["2", "3"], "old"])
        self.assertEqual(lines("diff", archive, "--against", cluster.nodes[1].url), [])
        self.assertEqual([line["key"] for line in lines("diff", archive, "--from", until)], ["{a}jobs", "{b}hash"])
        report = aofctl_json("revert", archive, "--since", since, "--until", until, "--into", cluster.nodes[0].url, "--later", "replay", "--yes", "--save-to", here, code=len(moves) - 1)
        self.assertEqual(([conflict["key"] for conflict in report["conflicts"]], cluster("HGET", "{b}hash", "f")), (["{b}hash"], "bad") if moves[1:] else ([], None))
        self.assertEqual([cluster("MGET", f"{{{tag}}}name", f"{{{tag}}}moved") for tag in "abc"], [["old", None]] * 3)
        self.assertEqual(cluster("LRANGE", "{a}jobs", 0, -1), ["1", "2", "3"])
        run_as_printed(report["undo"], here)
        self.assertEqual([cluster("LRANGE", "{a}jobs", 0, -1), cluster("GET", "{c}moved")], [["2", "3"], "old"])
