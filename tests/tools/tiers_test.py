"""One second for each day, week and month, in stores and archives. A real server loads each."""

import calendar
import datetime
import time

from support import store_case
from support.bucket import MemoryBucket
from support.clock import SteppedClock, clock_settings
from support.clusters import Cluster, merged_strings
from support.load import repeating
from support.programs import aofctl, aofctl_json, contents, wait_for
from support.s3 import fault
from support.stores import FolderStore, Key, generations, objects, pieces

TIERS = ("--keep-daily", 3, "--keep-weekly", 2, "--keep-monthly", 3)
# From a Friday to a Tuesday, with an outage in February.
DAYS = ["2025-12-19", "2026-01-05", "2026-01-30", "2026-02-02", "2026-03-20", "2026-03-21", "2026-03-22", "2026-03-23", "2026-03-24"]
KEPT = {"2026-01-30": ["monthly"], "2026-02-02": ["monthly"], "2026-03-22": ["daily", "weekly"], "2026-03-23": ["daily"]}


def day_of(second):
    return datetime.datetime.fromtimestamp(second, datetime.timezone.utc).strftime("%F")


class FromCron(store_case.StoreCase):
    def make_store(self):
        return MemoryBucket(self.space)

    def back_up_days(self, *options, days=DAYS):
        self.server = self.space.server()
        for day in days:
            self.server("SET", "day", day)
            self.aofctl("backup", self.server.dir, self.store.url, *options, **clock_settings(f"@{day} 02:00:00"))

    def kept(self):
        return {day_of(each["time"]): each["tiers"] for each in self.json("inspect", self.store.url)["kept"]}

    def day_in(self, *options):
        return self.space.ask(self.restored(*options), "GET", "day")

    def test_gc_plans_with_reasons_and_bytes_and_keeps_what_restores(self):
        self.back_up_days(*(key := Key(self.space)).writing)
        before = objects(self.store)
        said, plan = self.aofctl("gc", self.store.url, *TIERS, "--dry-run").stdout.decode(), self.json("gc", self.store.url, *TIERS, "--dry-run")
        self.assertRegex(said, r"(?s)keep .*it restores 2026-03-22T02:00:0.Z \(daily, weekly\).*it is the newest.*would remove.*would be freed")
        self.assertEqual(objects(self.store), before)
        self.aofctl("gc", self.store.url, *TIERS)
        gone = sum(len(content) for name, content in before.items() if name.split("/")[1] not in generations(self.store))
        self.assertEqual((self.kept(), len(generations(self.store)), plan["freed_bytes"]), (KEPT, 5, gone - len(before["aofkit-store-1/turns/00000000"])))
        for each in self.json("inspect", self.store.url)["kept"]:
            self.assertEqual(self.day_in("--to", each["time"], *key.reading), day_of(each["time"]))
        self.assertEqual((self.day_in(*key.reading), self.json("gc", self.store.url, *TIERS)["changed"]), (DAYS[-1], False))

    def test_backup_keeps_the_same_day_by_day_and_a_wrong_clock_takes_nothing_more(self):
        self.back_up_days(*(str(word).replace("--", "--store-") for word in TIERS))
        self.assertEqual(self.kept(), KEPT)
        for clock in ("+3650d", "-3650d"):
            self.aofctl("gc", self.store.url, *TIERS, **clock_settings(clock))
            self.assertEqual(len(generations(self.store)), 5)

    def test_a_time_between_two_names_both_and_or_earlier_takes_the_first(self):
        self.back_up_days(days=DAYS[:3])
        between = ("--to", "2026-01-20T00:00:00Z")
        self.assertRegex(self.aofctl("restore", self.store.url, self.space.path(), *between, code=4).stderr.decode(), "(?s)between 2026-01-05T.* and 2026-01-30T.*--or-earlier")
        self.assertIn("takes 2026-01-05T", self.json("restore", self.store.url, copy := self.space.path(), *between, "--or-earlier")["warnings"][0])
        self.assertEqual(self.space.ask(copy, "GET", "day"), DAYS[1])
        self.assertIn(DAYS[1].encode(), self.aofctl("get", self.store.url, "day", *between, "--or-earlier").stdout)
        self.aofctl("restore", self.store.url, self.space.path(), "--to", "2020-01-01T00:00:00Z", "--or-earlier", code=4)
        self.aofctl("restore", self.store.url, self.space.path(), "--or-earlier", code=2)

    def test_a_damaged_backup_does_not_stand_for_its_month(self):
        self.back_up_days(days=DAYS[1:4])
        self.store.remove(next(name for name in pieces(self.store) if generations(self.store)[1] in name))
        self.aofctl("gc", self.store.url, "--keep-monthly", 2)
        self.assertEqual(self.day_in("--to", "2026-01-31T00:00:00Z", "--or-earlier"), DAYS[1])

    def test_drills_visit_the_kept_seconds(self):
        self.back_up_days()
        self.aofctl("gc", self.store.url, *TIERS)
        self.assertEqual([day_of(each["time"]) for each in self.json("drill", self.store.url, "--all")["kept"]], list(KEPT))
        daemon = self.shipper(self.server)
        self.ship(daemon)
        self.assertEqual([day_of(each["time"]) for each in daemon.status()["store"]["kept"]], list(KEPT))
        self.assertIn(b"(daily, weekly)", aofctl("status", f"127.0.0.1:{daemon.port}").stdout)
        self.assertEqual([text[:10] for _ in range(2) for text in daemon.drill()["verified"] if "a tier keeps" in text], list(KEPT)[:2])

    def test_a_cold_generation_blocks_neither_a_newer_restore_nor_gc(self):
        for cold_objects in (".zst", ""):
            self.store = self.make_store()
            self.back_up_days(days=DAYS[:4])
            cold = generations(self.store)[:3]
            self.store.interfere = lambda request: (fault(403, "InvalidObjectState") if request.kind == "GET" and cold_objects in request.target
                                                    and any(f"{name}/" in request.target for name in cold) else self.store.answer(request))
            self.assertEqual(self.day_in(), DAYS[3])
            self.assertIn(b"storage class", self.aofctl("check", self.store.url).stderr)
            self.aofctl("drill", self.store.url, "--all")
            self.assertIn(b"storage class", self.aofctl("restore", self.store.url, self.space.path(), "--to", calendar.timegm((2026, 1, 30, 2, 0, 0)), code=None).stderr)
            self.aofctl("backup", self.server.dir, self.store.url, **clock_settings("@2026-02-03 02:00:00"))
            self.aofctl("gc", self.store.url, "--keep-monthly", 2)
            self.assertEqual([day_of(int(name[:10])) for name in generations(self.store)], [DAYS[2], "2026-02-03"])

    def test_nor_in_a_cluster_whose_cold_seconds_keep_their_slot_map(self):
        cluster = Cluster(self.space, 2)
        for members, cold_objects in (("", ".zst"), ("shard-", ""), ("", "")):
            self.store = self.make_store()
            for day in DAYS[2:6]:
                cluster("SET", "a", day), cluster("SET", "b", day)
                self.aofctl("backup", cluster.nodes[0].url, self.store.url, "--cluster", **clock_settings(f"@{day} 02:00:00"))
            first = self.json("inspect", self.store.url)["restorable"][0]["to"]
            cold = {"/".join(name.split("/")[:3]) for name in objects(self.store) if members in name and "turns" not in name and day_of(int(name.split("/")[2][:10])) == DAYS[2]}
            self.store.interfere = lambda request: (fault(403, "InvalidObjectState") if request.kind == "GET" and cold_objects in request.target
                                                    and any(f"{name}/" in request.target for name in cold) else self.store.answer(request))
            newer = self.json("inspect", self.store.url)["restorable"][-2]["to"]
            self.assertEqual(self.space.ask(self.restored("--to", newer, "--merge"), "MGET", "a", "b"), [DAYS[4]] * 2)
            self.assertTrue(self.json("gc", self.store.url, "--keep-monthly", 12)["freed_bytes"])
            self.store.interfere = self.store.answer
            self.assertEqual(self.space.ask(self.restored("--to", first, "--merge"), "MGET", "a", "b"), [DAYS[2]] * 2)

    def test_a_dry_run_of_backup_says_that_it_cannot_foretell_the_tiers(self):
        self.assertIn(b"left out of the plan", self.aofctl("backup", self.space.server().dir, self.store.url, "--store-keep-daily", 1, "--dry-run").stderr)
        self.assertEqual(list(objects(self.store)), [])

    def test_the_newest_second_of_many_generations_is_read_without_listing_them(self):
        self.back_up_days(days=[f"2026-{month:02}-{day:02}" for month in (1, 2, 3) for day in range(1, 24)])
        self.store.proxy.requests.clear()
        self.assertEqual(self.day_in(), "2026-03-23")
        self.assertLess(len(self.store.proxy.requests), 25)
        self.assertFalse([request for request in self.store.proxy.requests if request.target.endswith("prefix=p%2Faofkit-store-") and "max-keys" not in request.target])

    def test_so_is_that_of_many_copies_that_all_begin_with_one_base(self):
        server = self.space.server(None, "--aof-timestamp-enabled", "yes")
        for count in range(110):
            server("SET", "day", count)
            self.aofctl("backup", server.dir, self.store.url)
        self.store.proxy.requests.clear()
        self.assertEqual(self.day_in(), "109")
        self.assertLess(len(self.store.proxy.requests), 40)

    def test_wrong_usage(self):
        folder = self.space.server().dir
        for words in (("gc", folder, "--keep-daily", 1), ("gc", self.store.url, "--keep-daily", 1, "--keep-size", "1gb"),
                      ("gc", self.store.url, "--keep-daily", "-1"), ("backup", folder, self.space.path(), "--store-keep-daily", 1)):
            self.aofctl(*words, code=2)


class PastMidnight(store_case.StoreCase):
    """aofd's clock starts shortly before a midnight."""

    def make_store(self):
        return FolderStore(self.space)

    def run_past_midnight(self, source, write, *options):
        clock, self.archive = SteppedClock(self.space), self.space.path()
        self.last = int(time.time()) // 86400 * 86400 - 86400 - 1
        clock.set_offset(offset := self.last - 600 - int(time.time()))
        daemon = self.space.daemon(*source, "--archive", self.archive, "--store", self.store.url, "--store-interval", "100ms", *clock.options, *options,
                                   env=self.store.env | {name: value for name, value in clock.env.items() if "FAKE" in name or name == "LD_PRELOAD"})
        daemon.wait_until_healthy()
        daemon.compact()
        clock.set_offset(offset := self.last - 5 - int(time.time()))
        with write:
            wait_for(lambda: time.time() + offset > self.last + 3)
            for _ in range(2):
                daemon.compact(), time.sleep(1.1)
        return daemon

    def test_aofd_thins_its_store_and_gc_its_archive(self):
        server = self.space.server(tcp=True)
        daemon = self.run_past_midnight(("--replicaof", server.url), repeating(server, lambda client: client("INCR", "n")), "--store-keep", "1s", "--store-keep-daily", 3)
        wait_for(lambda: [each["time"] for each in daemon.status()["store"]["kept"]] == [self.last] and len(generations(self.store)) == 2)
        daemon.wait_until_healthy()
        daemon.stop()
        digest = self.space.digest(self.space.restored(self.archive, "--to", self.last))
        self.assertEqual((self.digest("--to", self.last), self.digest()), (digest, server.digest()))
        self.assertNotIn("does not give back", daemon.text())

        before = contents(self.archive)
        self.assertIn(b"(daily)", aofctl("gc", self.archive, "--keep-daily", 3, "--dry-run").stdout)
        self.assertEqual(contents(self.archive), before)
        aofctl("gc", self.archive, "--keep-daily", 3)
        found = aofctl_json("inspect", self.archive)
        self.assertEqual(([each["break"] for each in found["generations"]], found["kept"]), ([None, "thinned"], [{"time": self.last, "tiers": ["daily"]}]))
        self.assertEqual(self.space.digest(self.space.restored(self.archive, "--to", self.last)), digest)
        aofctl("drill", self.archive, "--all")
        aofctl("backup", self.archive, (copy := FolderStore(self.space)).url)
        self.assertEqual(self.space.digest(self.space.restored(copy.url, "--to", self.last)), digest)
        self.assertEqual(len(aofctl_json("inspect", copy.url)["restorable"]), len(found["restorable"]))

    def test_a_cluster_keeps_the_same_second_on_every_shard(self):
        cluster = Cluster(self.space, 2)
        daemon = self.run_past_midnight(("--replicaof", cluster.nodes[0].url, "--cluster"), repeating(cluster.nodes[0], lambda _: [cluster("INCR", key) for key in "ab"]),
                                        "--store-keep", "1s", "--store-keep-daily", 3)
        wait_for(lambda: [each["time"] for each in daemon.status()["store"]["kept"]] == [self.last])
        wait_for(lambda: all(len(self.json("inspect", f"file://{shard}")["generations"]) == 2 for shard in self.store.folder.glob("shard-*")))
        daemon.stop()
        wanted = merged_strings(self.archive, "--to", self.last)
        aofctl("gc", self.archive, "--keep-daily", 3)
        for source in (self.store.url, self.archive):
            self.assertEqual(([each["time"] for each in self.json("inspect", source)["kept"]], merged_strings(source, "--to", self.last)), ([self.last], wanted))

    def test_a_clusters_backups_from_cron_are_thinned_with_their_slot_maps(self):
        cluster = Cluster(self.space, 2)
        for day in DAYS[1:4]:
            cluster("SET", "a", day), cluster("SET", "b", day)
            self.aofctl("backup", cluster.nodes[0].url, self.store.url, "--cluster", "--store-keep-monthly", 2, **clock_settings(f"@{day} 02:00:00"))
        kept, = self.json("inspect", self.store.url)["kept"]
        self.assertEqual(set(merged_strings(self.store.url, "--to", kept["time"]).values()), {DAYS[2]})
        for target in ((), ("--to", self.seconds()[-1])):
            self.assertNotIn(b"was behind", self.aofctl("restore", self.store.url, self.space.path(), *target).stderr)
        self.assertEqual({len(list(member.glob("*/1*-*"))) for member in self.store.folder.iterdir()}, {2})
