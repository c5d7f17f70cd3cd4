"""Replay in little memory. tests/aofdir/slices_test.cpp compares slices with a whole replay on random commands."""

import os
import re
import signal
import subprocess
import time

from support.case import Case
from support.histories import archiver
from support.hosts import Host, multi_part, put, rdb
from support.memory import watched
from support.programs import BIN, aofctl, aofctl_json, contents, last_incr, protocol, wait_for

MIB = 1 << 20
# A sanitizer takes much memory of its own, so there these tests show only that the results are right.
IS_SANITIZED = b"san_init" in (BIN / "aofctl").read_bytes()
LIMIT = (1024 if IS_SANITIZED else 48) * MIB
TIGHT = ("--memory", LIMIT)


class Slices(Case):
    def written(self, *scripts, filler=0, before=(), options=()):
        """A stopped server's dir, with a base and the effects of these Lua scripts after it."""
        server = self.space.server(None, *options)
        server("DEBUG", "POPULATE", filler, "key", 100)
        for command in before:
            server(*command.split())
        server.rewrite()
        for script in scripts:
            server("EVAL", script, 0)
        self.digest = server.digest()
        server.stop()
        return server.dir

    def appended(self, folder, *commands):
        with last_incr(folder).open("ab") as incr:
            incr.write(b"".join(protocol(*command.split()) for command in commands))
        return folder

    def within_limit(self, *words, code=0):
        run = watched(BIN / "aofctl", *words, *TIGHT)
        self.assertEqual(run.code, code, run.said)
        self.assertLess(run.memory, LIMIT)
        return run.said

    def refusal(self, verb, folder, *options):
        if IS_SANITIZED:
            self.skipTest("the limit must be tight")
        before = contents(folder)
        said = self.within_limit(verb, folder, *options, code=4)
        self.assertEqual(contents(folder), before)
        return said


class Limit(Slices):
    TOUCH_ALL = "for i = 0, 349999 do redis.call('append', 'key:' .. i, 'x') end"

    def test_every_job_that_replays_keeps_to_it(self):
        folder = self.written(self.TOUCH_ALL, filler=350_000)
        self.within_limit("check", folder, "--trial")
        self.within_limit("drill", folder)
        for form, name in (("rdb", "dump.rdb"), ("aof", "appendonly.aof")):
            self.within_limit("export", folder, file := self.space.folder() / name, "--format", form)
            self.assertEqual(self.space.digest(file.parent, "--appendonly", "no" if form == "rdb" else "yes"), self.digest)
        self.within_limit("restore", folder, copy := self.space.path(), "--expiry", "drop")
        self.assertEqual(self.space.digest(copy), self.digest)
        self.within_limit("rewrite", folder, "--format", "aof")
        self.assertEqual(self.space.digest(folder), self.digest)

    def test_a_slice_that_turns_out_too_big_is_split(self):
        folder = self.written("for i = 1, 100 do redis.call('setrange', 'big:' .. i, 1500000, i) redis.call('copy', 'big:' .. i, 'last', 'replace') end")
        self.within_limit("rewrite", folder)
        self.assertEqual(self.space.digest(folder), self.digest)

    def test_a_key_that_cannot_fit_is_named_with_a_limit_that_will_do(self):
        folder = self.written("for i = 1, 500 do redis.call('incr', i) end redis.call('setrange', 'the giant', 90000000, 'x')")
        for verb, *options in (("rewrite",), ("drill",), ("check", "--trial")):
            said = self.refusal(verb, folder, *options)
            self.assertRegex(said, r'needs about \d+\.\d MiB of memory, and --memory allows 48.0 MiB; that key is "the giant"')
        aofctl("rewrite", folder, *re.search(r"--memory \d+mb", said)[0].split())
        self.assertEqual(self.space.digest(folder), self.digest)

    def test_a_payload_that_cannot_fit_is_not_taken_for_a_bad_one(self):
        server = self.space.server()
        server("EVAL", """redis.set_repl(redis.REPL_NONE) redis.call('setrange', 'k', 90000000, 'x')
            redis.set_repl(redis.REPL_ALL) redis.call('restore', 'sent', 0, redis.call('dump', 'k'))""", 0)
        server.stop()
        self.assertIn("that key is sent", self.refusal("rewrite", server.dir, "--allow-rejected"))

    def test_a_large_key_that_nothing_touches_needs_no_memory(self):
        server = self.space.server(None, "--rdbcompression", "no")
        server("EVAL", "for i = 1, 500000 do redis.call('hset', 'large', i, string.rep('v', 120)) end", 0)
        server.rewrite()
        server("SET", "small", 1)
        digest = server.digest()
        server.stop()
        self.within_limit("rewrite", server.dir)
        self.assertEqual(self.space.digest(server.dir), digest)

    def test_a_limit_that_no_server_fits_is_refused(self):
        self.assertIn(b"even the least replay needs about", aofctl("rewrite", self.written(), "--memory", "5mb", code=4).stderr)

    def test_aofd_compacts_and_drills_within_it(self):
        server = self.space.server()
        server("DEBUG", "POPULATE", 350_000, "key", 100)
        limits = self.space.path()
        daemon = self.space.daemon("--replicaof", server.url, "--archive", archive := self.space.path(), "--drill-every", "24h", "--memory", LIMIT + 16 * MIB,
                                   "--redis-server", self.space.scratch_server(f"[ -d appendonlydir ] && ulimit -d >>{limits}"))
        server("EVAL", self.TOUCH_ALL, 0)
        daemon.catch_up(server)
        daemon.compact()
        drill = daemon.drill()
        self.assertEqual((drill["ok"], drill["skipped"]), (True, []))
        self.assertEqual(self.space.digest(self.space.restored(archive)), server.digest())
        self.assertNotIn("unlimited", limits.read_text())


class Ties(Slices):
    def test_a_queue_and_its_workers_are_not_copied_into_every_slice(self):
        folder = self.written("""for i = 1, 60000 do local worker = 'worker:' .. i % 500 local job = string.rep(i, 40)
            redis.call('lpush', 'queue', job) redis.call('rpoplpush', 'queue', worker)
            if i % 100 ~= 0 then redis.call('lrem', worker, 1, job) end end""", "for i = 1, 1000 do redis.call('incr', i) end")
        program = self.space.scratch_server(f"cat appendonlydir/commands.aof 2>/dev/null | wc -c >>{(sizes := self.space.path())}")
        commands = last_incr(folder).stat().st_size
        self.within_limit("rewrite", folder, "--redis-server", program)
        self.assertEqual(self.space.digest(folder), self.digest)
        self.assertAlmostEqual(sum(map(int, sizes.read_text().split())) / commands, 1, delta=0.05)

    def test_a_key_that_is_filled_and_renamed_again_and_again_starts_afresh(self):
        folder = self.written("for i = 1, 20000 do redis.call('sadd', 'tmp', string.rep(i, 600)) redis.call('rename', 'tmp', 'page:' .. i) end")
        self.within_limit("rewrite", folder)
        self.assertEqual(self.space.digest(folder), self.digest)

    def test_a_question_about_many_keys_is_sliced_too(self):
        folder = self.written("for i = 1, 30000 do redis.call('set', 'tmp', string.rep(i, 400)) redis.call('rename', 'tmp', 'page:' .. i) end")
        live = self.space.server()
        self.within_limit("recover", folder, "--match", "page:*", "--into", live.url, "--yes")
        self.assertEqual(live.digest(), self.digest)


class Whole(Slices):
    BY_PATTERN = "redis.call('rpush', 'ids', 1, 2) redis.call('sort', 'ids', 'by', 'key:*', 'alpha', 'store', 'sorted')"

    def test_it_says_why(self):
        folder = self.written(self.BY_PATTERN, filler=10)
        for verb, *options in (("check", "--trial"), ("rewrite",)):
            warning, = aofctl_json(verb, folder, *options)["warnings"]
            self.assertRegex(warning, r"replayed at once.* which keys sort uses, at appendonly.aof.\d.incr.aof:\d+")
        self.assertEqual(self.space.digest(folder), self.digest)

    def test_it_is_refused_where_it_does_not_fit(self):
        for script, filler in ((self.BY_PATTERN, 600_000), (self.BY_PATTERN + " for i = 1, 90 do redis.call('setrange', i, 1000000, 'x') end", 0)):
            self.assertRegex(self.refusal("rewrite", self.written(script, filler=filler)), "all the data at once needs about .* which keys sort uses")

    def test_a_flag_forces_it(self):
        folder = self.written("redis.call('set', 'a', 1)", before=["SET untouched " + "x" * 100])
        for options, is_loaded in (((), False), (("--whole-replay",), True)):
            self.assertEqual(aofctl_json("rewrite", folder, "--server-arg", "rdbcompression no", *options)["warnings"], [])
            self.assertEqual(b"x" * 100 in b"".join(contents(folder).values()), is_loaded)

    def test_a_script_may_use_any_key(self):
        folder = self.appended(self.written(filler=3), "EVAL redis.call('rename','key:1','moved') 0")
        self.assertIn(b"which keys EVAL uses", aofctl("rewrite", folder).stderr)
        self.assertEqual(self.space.ask(folder, "EXISTS", "key:1", "moved", "moved"), 2)

    def test_a_modules_keys_are_known_from_the_server(self):
        self.need(server := self.space.server(), "VADD")
        for number in range(20):
            server("VADD", f"vectors:{number % 4}", "VALUES", 2, number, 1, f"element:{number}")
            if number == 9:
                server.rewrite()
        server.stop()
        self.assertEqual(aofctl_json("rewrite", server.dir)["warnings"], [])
        self.assertEqual(self.space.ask(server.dir, "VCARD", "vectors:1"), 5)

    def test_rejected_commands_are_found_and_left_out_in_little_memory_too(self):
        folder = self.written("redis.call('set', 'last', 1)", filler=600_000)
        self.appended(folder, "RENAME missing key:1", "NO.SUCH key:2", "LPUSH key:3 1")
        self.assertIn("rejected", self.within_limit("rewrite", folder, code=3))
        self.assertIn("rejected 3 commands", self.within_limit("rewrite", folder, "--allow-rejected"))
        self.assertEqual(self.space.digest(folder), self.digest)

    def test_a_base_that_does_not_load_is_not_passed_on(self):
        folder = Host(self.space, multi_part(rdb("twice", "twice"), put("other"))).dir
        before = contents(folder)
        aofctl("rewrite", folder, code=3)
        self.assertEqual(contents(folder), before)


class Result(Slices):
    def test_keys_keep_their_eviction_counters(self):
        lfu = ("--maxmemory-policy", "allkeys-lfu", "--lfu-decay-time", 0)
        before = [f"RESTORE {key} 0 PAYLOAD FREQ 200" for key in ("untouched", "read")]
        server = self.space.server(None, *lfu)
        for command in before:
            server("EVAL", "redis.call('set', 'k', 'v') ARGV[4] = redis.call('dump', 'k') redis.call(unpack(ARGV))", 0, *command.split())
        server.rewrite()
        server("COPY", "read", "copy")
        server.stop()
        aofctl("rewrite", server.dir)
        server = self.space.server(server.dir, *lfu)
        self.assertEqual(server("OBJECT", "FREQ", "untouched"), 200)
        self.assertGreater(server("OBJECT", "FREQ", "read"), 190)

    def test_its_time_and_its_memory_are_its_own(self):
        folder = self.written("for i = 1, 50000 do redis.call('set', i, string.rep('v', 100)) end", filler=100_000)
        began = int(time.time()) + 1
        wait_for(lambda: time.time() > began)
        aofctl("rewrite", folder)
        head = next(folder.glob("appendonlydir/*.base.rdb")).read_bytes()[:200]
        ctime, memory = (int.from_bytes(re.search(name + rb"\xc2(....)", head, re.S)[1], "little") for name in (b"ctime", b"used-mem"))
        self.assertTrue(began <= ctime <= time.time())
        self.assertAlmostEqual(memory / int(self.space.server(folder).info("used_memory")), 1, delta=0.2)

    def test_a_question_about_a_few_keys_writes_no_copy_of_the_base(self):
        folder = self.written("redis.call('append', 'key:7', 'x')", filler=200_000)
        small = self.mount(self.space.folder(), "1m")
        live = self.space.server()
        aofctl("recover", folder, "--match", "key:[78]", "--into", live.url, "--yes", env=os.environ | {"TMPDIR": str(small)})
        self.assertEqual((live("STRLEN", "key:7"), live("STRLEN", "key:8"), live("DBSIZE")), (101, 100, 2))

    def test_a_drill_counts_the_keys_of_all_slices(self):
        server = self.space.server()
        daemon, archive = archiver(self.space, server)
        server("EVAL", "for i = 1, 150000 do redis.call('set', i, string.rep('v', 100)) redis.call('expire', i % 10, 9999) end", 0)
        daemon.catch_up()
        report = aofctl_json("drill", archive, *TIGHT)
        self.assertEqual((report["keys"], report["expiring_keys"], report["load_sliced"]), (150_000, 9, not IS_SANITIZED))
        self.assertFalse(aofctl_json("drill", archive)["load_sliced"])


class Interruption(Slices):
    def setUp(self):
        super().setUp()
        self.folder = self.written("for i = 1, 20000 do redis.call('set', 'tmp', string.rep(i, 60)) redis.call('rename', 'tmp', 'key:' .. i) end", filler=30_000)

    def test_a_kill_at_the_start_of_any_server_loses_nothing(self):
        for victim in ("$PPID", "$$"):
            for start in range(1, 100):
                folder, count = self.space.copy(self.folder), self.space.path()
                program = self.space.scratch_server(f"echo >>{count}; [ $(wc -l <{count}) -ge {start} ] && kill -9 {victim}")
                code = aofctl("rewrite", folder, "--redis-server", program, *TIGHT, code=None).returncode
                self.assertIn(code, (0, -signal.SIGKILL if victim == "$PPID" else 5))
                self.assertEqual(self.space.digest(folder), self.digest)
                if code == 0:
                    break
                aofctl("rewrite", folder)
                self.assertEqual(len(contents(folder)), 3)
            self.assertGreater(start, 2)

    def test_a_disk_that_fills_at_any_stage_loses_nothing(self):
        before = contents(self.folder)
        size = sum(map(len, before.values()))
        for extra in range(64 << 10, 4 * size, size // 6):
            disk = self.mount(self.space.folder(), str(size + extra))
            subprocess.run(["cp", "-r", self.folder / "appendonlydir", disk], check=True)
            done = aofctl("rewrite", disk, *TIGHT, code=None)
            if done.returncode == 0:
                break
            self.assertEqual((done.returncode, contents(disk)), (5, before))
            self.assertRegex(done.stderr, b"No space left|disk is full")
        self.assertGreater(extra, size // 2)
        self.assertNotEqual(contents(disk), before)
        self.assertEqual(self.space.digest(disk), self.digest)
