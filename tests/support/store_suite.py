"""One suite for every back end. A module makes it its own with `suite_over`."""

import random
import re
import shutil
import signal
import subprocess
import time

from support.dataset import fill
from support.load import TimedCounter, mixed_writes, repeating
from support.programs import SAMPLES, TESTS, aofctl, aofctl_json, contents, last_incr, restorable_seconds, wait_for, whole_second
from support.store_case import StoreCase
from support.stores import ROOT, Key, generations, objects, pieces


class Shipping(StoreCase):
    def test_with_the_host_gone_every_second_is_restored_from_the_store_and_a_key(self):
        for replica in (False, True):
            self.store, key, counter = self.make_store(), Key(self.space), TimedCounter()
            server = self.space.server(tcp=True)
            daemon = self.shipper(server, *key.writing, archive=(archive := self.space.path()), replica=replica)
            self.ship(daemon, server if replica else None)
            with repeating(server, counter), repeating(server, mixed_writes(1) if replica else lambda client: client("SET", "k", time.time())):
                first = whole_second()
                daemon.compact()
                last = whole_second()
                whole_second()
            self.ship(daemon, server if replica else None)
            daemon.kill()
            expected = {second: self.space.digest(self.space.restored(archive, "--to", second)) for second in range(first, last + 1)}
            shutil.rmtree(archive)
            self.assertEqual({second: self.digest(*key.reading, "--to", second) for second in expected}, expected)
            self.assertEqual(self.digest(*key.reading), server.digest())

    def test_nothing_of_the_data_leaves_in_the_clear(self):
        server, key = self.space.server(None, "--rdbcompression", "no"), Key(self.space)
        secrets = [random.Random(seed).randbytes(24) for seed in range(4)]
        server("SET", *secrets[:2])
        server.rewrite()
        daemon = self.shipper(server, *key.writing, archive=(archive := self.space.path()))
        server("SET", *secrets[2:])
        self.ship(daemon)
        everything = b"".join(name.encode() + content for name, content in objects(self.store).items())
        checksum = re.findall(rb"aofkit-crc64 (\w+)", (archive / "appendonlydir/appendonly.aof.manifest").read_bytes())[0]
        self.assertEqual([secret for secret in (*secrets, checksum, key.public.encode()) if secret in everything], [])
        self.assertEqual({self.store.read(name)[:22] for name in pieces(self.store)}, {b"age-encryption.org/v1\n"})

    def test_a_clean_stop_ships_the_last_write(self):
        self.ship(daemon := self.shipper(server := self.space.server(), interval="500ms"))
        server("SET", "last", 1)
        daemon.catch_up()
        daemon.stop()
        self.assertEqual(self.digest(), server.digest())

    def test_16_mib_do_not_wait_for_the_interval(self):
        daemon = self.shipper(server := self.space.server(), interval="1h")
        wait_for(lambda: daemon.metric("store_last_success_timestamp_seconds") > 0)
        server("SET", "large", bytes(17 << 20))
        wait_for(lambda: self.json("inspect", self.store.url)["size"] > 17 << 20)
        self.assertEqual(self.digest(), server.digest())

    def test_killed_again_and_again_it_loses_and_doubles_nothing(self):
        server, chance = self.space.server(), random.Random(1)
        daemon = self.shipper(server, interval="20ms")
        with repeating(server, lambda client: client("INCR", "n")):
            for turn in range(12):
                time.sleep(chance.random() / 5)
                if turn % 4 == 3:
                    server.rewrite()
                daemon.kill()
                daemon.start()
        self.ship(daemon)
        self.assertEqual(self.digest(), server.digest())
        daemon.stop()
        self.aofctl("check", self.store.url)

    def test_a_new_aofd_with_an_empty_disk_goes_on_and_touches_nothing(self):
        (old := self.space.server())("SET", "host", "old")
        daemon = self.shipper(old)
        self.ship(daemon)
        second = whole_second()
        self.ship(daemon)
        daemon.stop()
        before = objects(self.store)
        whole_second()
        (new := self.space.server())("SET", "host", "new")
        self.ship(daemon := self.shipper(new))
        self.assertLessEqual(before.items(), objects(self.store).items())
        self.assertEqual((self.digest("--to", second), self.digest()), (old.digest(), new.digest()))
        self.assertNotIn("another aofd", daemon.text())

    def test_two_at_once_both_say_so_and_the_one_that_lasts_is_read(self):
        server = self.space.server()
        first, second = self.shipper(server), self.shipper(server)
        with repeating(server, lambda client: client("INCR", "n")):
            for daemon in (first, second):
                wait_for(lambda: daemon.metric("store_other_writer") == 1 and "another aofd is also shipping" in daemon.text())
        second.stop()
        server("SET", "after", "the second has gone")
        self.ship(first)
        self.assertEqual(self.digest(), server.digest())

    def test_a_store_that_is_away_delays_nothing_and_makes_aofd_unhealthy(self):
        server = self.space.server(tcp=True)
        self.ship(daemon := self.shipper(server, "--store-max-lag", "1s", replica=True), server)
        self.store.go_away()
        server("SET", "meanwhile", 1)
        daemon.catch_up(server)
        daemon.wait_until_unhealthy("store: it is more than 1s behind")
        self.assertEqual((daemon.metric("archive_healthy"), daemon.metric("store_healthy"), daemon.status()["store"]["healthy"]), (1, 0, False))
        self.store.come_back()
        daemon.wait_until_healthy()
        self.ship(daemon, server)
        self.assertEqual(self.digest(), server.digest())

    def with_history_while_away(self, *retention):
        (server := self.space.server())("SET", "k", 0)
        self.ship(daemon := self.shipper(server, *retention, archive=(archive := self.space.path())))
        self.store.go_away()
        for turn in (1, 2):
            server("APPEND", "k", turn)
            daemon.compact()
            daemon.catch_up()
        return server, daemon, lambda: len(aofctl_json("inspect", archive)["generations"])

    def test_local_retention_keeps_what_is_not_shipped(self):
        _, daemon, kept = self.with_history_while_away("--keep", "1ms")
        whole_second(), whole_second()
        self.assertEqual(kept(), 3)
        self.store.come_back()
        wait_for(lambda: kept() == 1)
        self.assertEqual([generation["break"] for generation in self.json("inspect", self.store.url)["generations"]], [None] * 3)

    def test_a_size_limit_overrules_that_and_the_store_shows_the_gap(self):
        server, daemon, kept = self.with_history_while_away("--keep-size", "1")
        wait_for(lambda: kept() == 1 and "not shipped yet" in daemon.text())
        self.store.come_back()
        self.ship(daemon)
        self.assertEqual(self.json("inspect", self.store.url)["generations"][-1]["break"], "not-shipped")
        self.assertEqual(self.digest(), server.digest())

    def test_store_keep_drops_whole_generations_but_never_the_newest(self):
        (server := self.space.server())("SET", "k", 0)
        self.ship(daemon := self.shipper(server, "--store-keep", "1ms"))
        first, = generations(self.store)
        daemon.compact()
        wait_for(lambda: len(left := generations(self.store)) == 1 and left != [first])
        self.assertEqual(self.digest(), server.digest())

    def test_a_restore_that_races_retention_is_right_or_refused(self):
        server = self.space.server()
        self.ship(daemon := self.shipper(server, "--store-keep", "1ms", interval="20ms"))
        with repeating(server, lambda client: client("EVAL", "redis.call('incr', 'n') redis.call('append', 'log', 'x')", 0)):
            for _ in range(8):
                daemon.process.send_signal(signal.SIGUSR1)
                code = self.aofctl("restore", self.store.url, copy := self.space.path(), code=None).returncode
                self.assertEqual((code in (0, 3, 5), copy.exists()), (True, code == 0))
                if code == 0:
                    self.assertEqual(self.space.ask(copy, "EVAL", "return (redis.call('get', 'n') or 0) - redis.call('strlen', 'log')", 0), 0)

    def test_a_store_that_was_emptied_is_filled_again(self):
        (server := self.space.server())("SET", "k", 1)
        self.ship(daemon := self.shipper(server, interval="20ms"))
        daemon.process.send_signal(signal.SIGSTOP)
        for name in self.store.names():
            self.store.remove(name)
        daemon.process.send_signal(signal.SIGCONT)
        wait_for(lambda: "has lost what was shipped" in daemon.text())
        self.ship(daemon)
        self.assertEqual(self.digest(), server.digest())

    def test_a_lost_piece_is_found_and_shipped_again(self):
        self.ship(daemon := self.shipper(server := self.space.server()))
        for part in ("base", "incr"):
            server("INCR", "n"), self.ship(daemon)
            found = daemon.text().count("does not give back")
            self.store.remove(pieces(self.store, part)[0])
            wait_for(lambda: daemon.text().count("does not give back") > found)
            self.ship(daemon), daemon.wait_until_healthy()
            self.assertEqual(self.digest(), server.digest())

    def test_a_lost_generation_is_shipped_again(self):
        self.ship(daemon := self.shipper(server := self.space.server()))
        for _ in range(2):
            whole_second(), daemon.compact(), self.ship(daemon)
        wait_for(lambda: len(self.json("inspect", self.store.url)["generations"]) == 3)
        daemon.process.send_signal(signal.SIGSTOP)
        for name in filter(re.compile(generations(self.store)[1]).search, self.store.names()):
            self.store.remove(name)
        daemon.process.send_signal(signal.SIGCONT)
        wait_for(lambda: [each["break"] for each in self.json("inspect", self.store.url)["generations"]] == [None] * 3)

    def test_a_piece_that_is_cut_short_is_unhealthy_until_it_is_deleted(self):
        self.ship(daemon := self.shipper(server := self.space.server()))
        self.store.write(name := pieces(self.store)[0], self.store.read(name)[:-5])
        daemon.wait_until_unhealthy("delete that object")
        self.store.remove(name)
        daemon.wait_until_healthy()
        self.assertEqual(self.digest(), server.digest())

    def test_two_servers_in_one_store_are_both_unprotected(self):
        for daemon in [self.shipper(self.space.server()) for _ in range(2)]:
            daemon.wait_until_unhealthy("a restore may give either server's")

    def test_a_forgotten_flag_ships_nothing_in_the_clear(self):
        server = self.space.server()
        self.aofctl("backup", server.dir, self.store.url, *Key(self.space).writing)
        self.aofctl("backup", SAMPLES / "redis-7.0", self.store.url, *Key(self.space).writing)
        before = objects(self.store)
        self.assertIn(b"--encrypt-to", self.aofctl("backup", server.dir, self.store.url, code=4).stderr)
        (daemon := self.shipper(server)).wait_until_unhealthy("--encrypt-to")
        daemon.catch_up()
        self.assertEqual(objects(self.store), before)


class Backups(StoreCase):
    def archive(self):
        """Two generations, a stray DEL in the first, and a stopped aofd."""
        server = self.space.server()
        daemon = self.space.daemon(server.dir, "--redis", server.url, "--archive", archive := self.space.path())
        daemon.catch_up()
        server("MSET", "user:1", "Ada", "user:2", "Grace")
        whole_second()
        server("DEL", "user:1")
        daemon.catch_up()
        daemon.compact()
        server("SET", "later", 1)
        daemon.catch_up()
        daemon.stop()
        return server, daemon, archive

    def test_every_kind_of_source_comes_back(self):
        fill(server := self.space.server(tcp=True), functions=True, field_expiries=False)
        server.rewrite()
        server("SET", "large", random.Random(1).randbytes(20 << 20))
        server("SAVE")
        legacy = self.space.copy(SAMPLES / "redis-6.2")
        for source, digest in ((server.dir, server.digest()), (legacy, self.space.digest(legacy)), (server.dir / "dump.rdb", server.digest()),
                               (self.space.folder(), None), (server.url, server.digest())):
            self.aofctl("backup", source, self.store.url, code=0 if digest else 5)
            self.assertEqual(self.digest(), digest or server.digest())

    def test_each_backup_of_a_directory_is_restored_by_its_time(self):
        server, digests = self.space.server(), {}
        for value in range(2):
            server("SET", "k", value)
            self.aofctl("backup", server.dir, self.store.url)
            digests[self.seconds()[-1]] = server.digest()
            whole_second()
        self.assertEqual((self.seconds(), {second: self.digest("--to", second) for second in digests}), (list(digests), digests))

    def test_a_servers_own_stamps_give_earlier_seconds(self):
        (server := self.space.server(None, "--aof-timestamp-enabled", "yes"))("SET", "k", 1)
        second, digest = whole_second(), server.digest()
        whole_second()
        server("SET", "k", 2)
        self.aofctl("backup", server.dir, self.store.url)
        self.assertEqual((self.digest("--to", second), self.digest()), (digest, server.digest()))

    def test_an_archive_is_shipped_with_its_history_and_only_once(self):
        server, daemon, archive = self.archive()
        self.aofctl("backup", archive, self.store.url)
        self.assertEqual(self.seconds(), restorable_seconds(archive))
        self.assertEqual(self.json("backup", archive, self.store.url)["objects"], 0)
        daemon.start()
        server("SET", "more", 1)
        daemon.catch_up()
        self.assertLess(self.json("backup", archive, self.store.url)["bytes"], last_incr(archive).stat().st_size)
        self.assertEqual(self.digest(), server.digest())

    def test_the_verbs_that_read_give_what_they_give_for_the_archive(self):
        (server, _, archive), key = self.archive(), Key(self.space)
        self.aofctl("backup", archive, self.store.url, *key.writing)
        for words in (("cat", "--history"), ("cat", "--match", "user:*", "--history"), ("cat", "--base-keys"), ("check",)):
            self.assertEqual(self.aofctl(*words, self.store.url, *key.reading).stdout, aofctl(*words, archive).stdout)
        for target in (("--before-last", "DEL"), ("--without-last", "DEL"), ("--expiry", "drop")):
            self.assertEqual(self.digest(*target, *key.reading), self.space.digest(self.space.restored(archive, *target)))
        self.aofctl("export", self.store.url, (folder := self.space.folder()) / "appendonly.aof", *key.reading)
        self.assertEqual(self.space.digest(folder), server.digest())
        self.aofctl("recover", self.store.url, "--into", server.url, "--match", "user:*", "--before-last", "DEL", "--yes", *key.reading)
        self.assertEqual(server("GET", "user:1"), "Ada")

    def test_gc_needs_no_key_and_a_dry_run_changes_nothing(self):
        (server, _, archive), key = self.archive(), Key(self.space)
        self.aofctl("backup", archive, self.store.url, *key.writing, "--dry-run")
        self.assertEqual(self.store.names(), [])
        self.aofctl("backup", archive, self.store.url, *key.writing)
        whole_second()
        for options, left in ((("--keep", "1ms", "--dry-run"), 2), ((), 2), (("--keep", "1h"), 2), (("--keep", "1ms"), 1)):
            self.aofctl("gc", self.store.url, *options)
            self.assertEqual(len(generations(self.store)), left)
        self.assertEqual(self.digest(*key.reading), server.digest())

    def test_backup_with_a_window_neither_ships_nor_keeps_older_history(self):
        server, _, archive = self.archive()
        self.aofctl("backup", archive, self.store.url)
        whole_second()
        for has_changed in (True, False):
            self.assertEqual(self.json("backup", archive, self.store.url, "--store-keep", "1ms")["changed"], has_changed)
        self.assertEqual((len(generations(self.store)), self.digest()), (1, server.digest()))

    def test_tiers_keep_the_last_backup_of_the_day(self):
        server = self.space.server()
        for value in range(2):
            server("SET", "k", value)
            self.aofctl("backup", server.dir, self.store.url, "--store-keep-monthly", 1)
            whole_second()
        self.assertEqual((len(generations(self.store)), self.digest()), (1, server.digest()))

    def test_the_newest_of_many_generations_is_found_by_its_notes(self):
        server = self.space.server()
        for value in range(3):
            server("SET", "k", value)
            self.aofctl("backup", server.dir, self.store.url)
        for number in range(200):
            self.store.write(f"{ROOT}0/{number}", b"x")
        self.assertEqual(self.digest(), server.digest())

    def test_a_restore_warns_if_the_server_came_back_empty(self):
        for source, warns in ((SAMPLES / "redis-7.0", False), (self.space.server().dir, True)):
            self.aofctl("backup", source, self.store.url)
            self.assertEqual(b"far less data" in self.aofctl("restore", self.store.url, self.space.path()).stderr, warns)

    def test_the_window_needs_no_key_and_the_data_any_one_of_its_keys(self):
        keys = [Key(self.space) for _ in range(3)]
        self.aofctl("backup", SAMPLES / "redis-7.0", self.store.url, *keys[0].writing, *keys[1].writing)
        self.assertEqual((len(self.seconds()) > 0, self.json("inspect", self.store.url)["store"]["encrypted"]), (True, True))
        self.assertIn(b"--identity", self.aofctl("restore", self.store.url, copy := self.space.path(), code=2).stderr)
        self.assertIn(b"another key", self.aofctl("restore", self.store.url, copy, *keys[2].reading, code=4).stderr)
        self.aofctl("restore", self.store.url, copy, "--dry-run", code=2)
        self.assertFalse(copy.exists())
        self.assertEqual(self.digest(*keys[1].reading, *keys[2].reading), self.space.digest(SAMPLES / "redis-7.0"))

    def test_the_manuals_shell_commands_give_the_parts_back(self):
        server, key = self.space.server(), Key(self.space)
        server("SET", "large", random.Random(1).randbytes(9 << 20))
        server.rewrite()
        daemon = self.shipper(server, *key.writing, archive=(archive := self.space.path()), interval="5ms")
        with repeating(server, lambda client: client("INCR", "n")):
            wait_for(lambda: daemon.metric("store_objects_total") > 45)
        daemon.catch_up()
        daemon.stop()
        folder = self.space.folder()
        for name, content in objects(self.store).items():
            (path := folder / "store" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        shutil.copy(key.file, folder / "key.txt")
        script, = re.findall(r"```sh\n(.*?)```", (TESTS.parent / "docs/store-format.md").read_text(), re.S)
        subprocess.run(["bash", "-euo", "pipefail", "-c", script], cwd=folder, check=True)
        self.assertEqual(self.space.digest(folder / "restored"), server.digest())
        self.assertIn(last_incr(archive).read_bytes(), contents(folder / "restored").values())

    def test_what_debians_age_encrypts_is_read(self):
        (server := self.space.server())("SET", "k", random.Random(1).randbytes(200_000))
        key = Key(self.space)
        self.aofctl("backup", server.dir, self.store.url, *key.writing)
        for name in pieces(self.store):
            plain = subprocess.run(["age", "-d", "-i", key.file], input=self.store.read(name), capture_output=True, check=True).stdout
            self.store.write(name, subprocess.run(["age", "-r", Key(self.space).public, "-r", key.public], input=plain, capture_output=True, check=True).stdout)
        self.assertEqual(self.digest(*key.reading), server.digest())

    def test_a_bad_object_is_named_with_the_newest_second_that_can_be_had(self):
        server, key = self.space.server(), Key(self.space)
        self.ship(daemon := self.shipper(server, *key.writing))
        for value in range(3):
            server("SET", "k", value)
            whole_second()
        self.ship(daemon)
        daemon.stop()
        earlier, victim = pieces(self.store, "incr")[-3:-1]
        content = self.store.read(victim)
        for bad in (None, content[:-1], self.store.read(earlier), content[:-9] + bytes([content[-9] ^ 1]) + content[-8:]):
            self.store.remove(victim) if bad is None else self.store.write(victim, bad)
            named = victim[:victim.index(".")] if bad is None else victim
            error = self.aofctl("restore", self.store.url, copy := self.space.path(), *key.reading, code=3).stderr.decode()
            self.assertEqual((named in error, copy.exists()), (True, False))
            self.assertIn(named, self.json("check", self.store.url, *key.reading, code=3)["findings"][0]["file"])
            found = self.digest(*key.reading, "--to", second := re.findall(r"--to (\S+)", error)[0])
            self.store.write(victim, content)
            self.assertEqual(found, self.digest(*key.reading, "--to", second))

    def test_a_later_format_and_an_empty_place_are_said(self):
        self.assertIn(b"holds no store", self.aofctl("inspect", self.store.url, code=5).stderr)
        self.store.write(ROOT.replace("1", "2") + "x", b"")
        for words in (("inspect",), ("backup", SAMPLES / "redis-7.0")):
            self.assertIn(b"format version 2", self.aofctl(*words, self.store.url, code=3).stderr)


def suite_over(make_store):
    return [type(base.__name__, (base,), {"make_store": lambda self: make_store(self.space)}) for base in (Shipping, Backups)]
