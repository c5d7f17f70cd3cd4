"""backup --scan, judged by a server that loads the copy."""

import os
import random
import re
import subprocess
import threading

from support.case import Case
from support.clusters import Cluster, merged_strings, restored_strings, slot_of, strings_on
from support.dataset import everything_in, fill
from support.past import SEEDS, random_command, state_of, try_command
from support.programs import BIN, Client, aofctl, aofctl_json, wait_for

MANAGED = [word for command in ("psync", "sync", "replconf", "config") for word in ("--rename-command", command, "")]


class Scan(Case):
    def scanned(self, url, *options):
        self.said = aofctl("backup", url, backup := self.space.path(), "--scan", *options).stderr.decode()
        return backup

    @staticmethod
    def calls(server, command):
        return sum(map(int, re.findall(rf"cmdstat_{command}:calls=(\d+)", server("INFO", "commandstats"))))

    def test_it_keeps_every_type_with_its_expiries_and_the_functions(self):
        fill(server := self.space.server(None, *MANAGED), functions=True, field_expiries=server.knows("HPEXPIRE"))
        self.assertIn(b"--scan", aofctl("backup", server.url, self.space.path(), code=5).stderr)
        copy = self.space.server(self.scanned(server.url))
        self.assertEqual((everything_in(copy), copy.digest()), (everything_in(server), server.digest()))

    def test_random_data_comes_back_exactly(self):
        server = self.space.server()
        for chance in map(random.Random, SEEDS):
            for _ in range(150):
                try_command(server, chance.randrange(2), random_command(chance))
            self.assertEqual(state_of(self.space.server(self.scanned(server.url))), state_of(server))

    def test_the_copy_and_all_that_comes_of_it_say_that_it_is_not_of_one_moment(self):
        (server := self.space.server())("MSET", "a", 1, "b", 2)
        backup = self.scanned(server.url)
        self.assertIn("not of one moment", self.said)
        aofctl("backup", server.url, store := f"file://{self.space.path()}", "--scan")
        for source in (backup, store, self.space.restored(backup), self.space.restored(store, "--match", "a")):
            self.assertTrue(aofctl_json("inspect", source)["scanned"], source)
            for words in (["check"], ["restore", self.space.path()], ["export", self.space.path()], ["get", "a"]):
                done = aofctl(words[0], source, *words[1:])
                self.assertIn(b"not of one moment", done.stdout + done.stderr, (source, words))

    def test_large_keys_are_taken_in_portions(self):
        server = self.space.server()
        server("SET", "string", random.Random(1).randbytes(3 << 20), "PXAT", 4_000_000_000_000)
        for start in range(0, 30_000, 5000):
            members = [f"{number:060}" for number in range(start, start + 5000)]
            server("RPUSH", "list", *members), server("SADD", "set", *members)
            server("HSET", "hash", *(word for member in members for word in (member, 1)))
            server("ZADD", "sorted", *(word for member in members for word in (int(member) / 3, member)))
        if server.knows("HPEXPIREAT"):
            server("HPEXPIREAT", "hash", 4_000_000_000_000, "FIELDS", 1, members[0])
        copy = self.space.server(self.scanned(server.url))
        self.assertEqual([self.calls(server, command) for command in ("dump", "mget")], [0, 0])
        self.assertEqual((copy.digest(), everything_in(copy)), (server.digest(), everything_in(server)))

    def test_a_user_who_may_only_read_is_enough_and_one_who_may_not_gets_no_partial_copy(self):
        fill(server := self.space.server(tcp=True), functions=False, field_expiries=False)
        server("ACL", "SETUSER", "reader", "on", ">secret", "+@read", "+@connection", "-@dangerous", "-memory", "~*")
        url = server.url.replace("//", "//reader:secret@")
        self.assertEqual(self.space.digest(self.scanned(url)), server.digest())
        self.assertIn("no functions", self.said)
        server("ACL", "SETUSER", "reader", "resetkeys", "~s*")
        aofctl("backup", url, partial := self.space.path(), "--scan", code=5)
        self.assertFalse(partial.exists())

    def test_the_rate_is_kept_and_keys_that_stay_are_copied_once_while_others_come_and_go(self):
        (server := self.space.server())("DEBUG", "POPULATE", 1000)
        done, client = threading.Event(), Client(server.socket)
        self.addCleanup(client.close)

        def churn():  # The table grows and shrinks, and a scan then gives some names twice.
            while not done.wait(0.01):
                client("DEBUG", "POPULATE", 5000, "other")
                client("UNLINK", *(f"other:{number}" for number in range(5000)))

        (writer := threading.Thread(target=churn)).start()
        try:
            backup = self.scanned(server.url, "--rate", 3000)
        finally:
            done.set(), writer.join()
        self.assertEqual(len(self.space.ask(backup, "KEYS", "key:*")), 1000)
        times = aofctl_json("inspect", self.scanned(server.url, "--rate", 400))["scanned"]
        self.assertGreaterEqual(times["to"] - times["from"], 2)

    def test_killed_or_cut_off_halfway_it_leaves_no_copy_and_can_be_run_again(self):
        (server := self.space.server())("DEBUG", "POPULATE", 3000)
        parent, store = self.space.folder(), f"file://{self.space.path()}"
        for destination in (parent / "copy", store):
            for stop in (subprocess.Popen.kill, lambda _: server("ACL", "SETUSER", "default", "-@read")):
                server("CONFIG", "RESETSTAT")
                with subprocess.Popen([BIN / "aofctl", "backup", server.url, destination, "--scan", "--rate", "20"], stderr=subprocess.DEVNULL,
                                      env=os.environ | {"TMPDIR": str(self.space.folder())}) as process:
                    wait_for(lambda: self.calls(server, "getrange") > 3)
                    stop(process)
                server("ACL", "SETUSER", "default", "+@all")
                self.assertNotEqual(process.returncode, 0)
                self.assertNotEqual(aofctl("restore", destination, self.space.path(), code=None).returncode, 0)
            aofctl("backup", server.url, destination, "--scan")
            self.assertEqual(self.space.digest(self.space.restored(destination)), server.digest())
        self.assertEqual([path.name for path in parent.iterdir()], ["copy"])

    def test_a_cluster_is_scanned_whole_though_slots_move(self):
        cluster = Cluster(self.space, 3, *MANAGED)
        for number in range(300):
            cluster("SET", f"{{{number % 30}}}:{number}", number)
        expected = strings_on(cluster.nodes)
        self.assertEqual(restored_strings(self.scanned(cluster.nodes[1].url, "--cluster")), expected)
        before, result = self.calls(cluster.nodes[0], "scan"), []
        (scan := threading.Thread(target=lambda: result.append(self.scanned(cluster.nodes[0].url, "--rate", 150)))).start()
        wait_for(lambda: self.calls(cluster.nodes[0], "scan") > before)
        for slot in {slot_of(str(tag)) for tag in range(30)}:
            if cluster.nodes[2].has(slot):
                cluster.move(slot, cluster.nodes[0])
        scan.join()
        self.assertEqual(merged_strings(result[0]), expected)
