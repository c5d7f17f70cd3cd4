"""Runs the commands of docs/guide.md and of the README, and holds their output to what those pages show.

With AOFKIT_REWRITE_GUIDE=1 it writes the real output into the pages instead.
"""

import os
import re
import shutil
import signal
import socket

from support.case import Case
from support.clusters import Cluster, archived_second
from support.histories import replace_in
from support.programs import DRILL_SECONDS, SAMPLES, TESTS, last_incr, protocol, wait_for, whole_second
from support.stage_host import StageHost
from support.transcript import Transcript, gist

GUIDE, README = Transcript(TESTS.parent / "docs/guide.md"), Transcript(TESTS.parent / "README.md")
REWRITES = "AOFKIT_REWRITE_GUIDE" in os.environ
USERS = [word for number, name in enumerate(("Ada", "Grace", "Edsger"), 1) for word in (f"user:{number}", name)]


def tearDownModule():
    if REWRITES:
        GUIDE.save()
        README.save()


class Guide(Case):
    maxDiff = None

    def setUp(self):
        super().setUp()
        self.bucket = f"file://{self.space.path()}"
        self.host = StageHost(self.space, self.bucket)
        self.host.configure_server()
        self.blocks = []

    def tearDown(self):
        self.assertEqual(self.blocks, [], "blocks that were not run")

    def begin(self, heading, page=GUIDE):
        self.assertEqual(self.blocks, [], "blocks that were not run")
        self.blocks = page.under(heading)

    def follow(self, count=1):
        """The next blocks of the section."""
        for block in [self.blocks.pop(0) for _ in range(count)]:
            if block.language == "ini":
                self.host.write("etc/aofkit/aofd.conf", block.text)
            code = 0
            for step, following in zip(block.steps, [*(step.command for step in block.steps[1:]), ""]):
                code, output = (0, f"{code}\n") if step.command == "echo $?" else self.run_step(step)
                self.assertTrue(code == 0 or following == "echo $?", (step.command, output))
                if REWRITES:
                    step.output = output
                self.assertEqual(gist(output), gist(step.output), step.command)

    def run_step(self, step):
        host = self.host
        if step.command == "aofctl status":
            # A person types more slowly than aofd catches up.
            return wait_for(lambda: not re.search("none yet|too early|not caught|is running|stopped|Not protected", (ran := host.run(step.command))[1]) and ran, "a settled status", DRILL_SECONDS)
        code, output = host.run(step.command)
        if step.command.startswith("age-keygen"):
            host.real_names[re.findall(r"age1\w+", step.output)[0]] = re.findall(r"age1\w+", output)[0]
        return code, host.to_shown(output)

    def serve_users(self):
        self.host.start_server()
        self.host.cli("MSET", *USERS)
        self.host.cli("SET", "visits", 1)

    def crash(self):
        self.host.stop_server(signal.SIGKILL)
        with last_incr(self.host.dir).open("ab") as incr:
            incr.write(b"*3\r\n$3\r\nSET\r\n$6\r\nvis" + bytes(500))
        self.host.start_server()

    def put_sample(self, name):
        shutil.rmtree(self.host.dir)
        shutil.copytree(SAMPLES / name, self.host.dir)

    def test_from_protecting_a_server_to_losing_its_host(self):
        host = self.host
        host.configure_server("no")
        self.serve_users()
        self.begin("Protect a server in five minutes")
        self.follow()
        wait_for(lambda: re.search("aof_rewrite_in_progress:0.*aof_rewrite_scheduled:0", host.cli("INFO"), re.S))
        self.follow(4)

        host.cli("DEL", "user:1", "user:2")
        host.cli("INCR", "visits")
        host.aofd.catch_up()
        self.begin("Someone deleted keys")
        self.follow(2)

        replica = self.space.server(None, "--replicaof", "127.0.0.1", host.port)
        wait_for(lambda: replica("DBSIZE") == 4)
        host.cli("FLUSHALL")
        wait_for(lambda: replica("DBSIZE") == 0)
        host.aofd.catch_up()
        self.begin("Cut over to a restored directory")
        self.follow(2)
        wait_for(lambda: replica.info("master_link_status") == "up" and replica("GET", "visits") == "2", "the replica to follow")
        wait_for(lambda: host.aofd.metric("archive_generations") == 2)
        self.follow()

        host.aofd.stop()
        host.stop_server()
        self.host = StageHost(self.space, self.bucket)
        self.host.real_names |= {name: key for name, key in host.real_names.items() if name.startswith("age1")}
        self.host.real_names |= {name[:16]: key[:16] for name, key in host.real_names.items() if name.startswith("age1")}
        self.host.real_names["db1:/var/"] = f"{socket.gethostname()}:{host.root}/var/"
        shutil.copy(host.root / "key.txt", self.host.root)
        self.host.configure_server()
        self.host.write("etc/aofkit/aofd.conf", GUIDE.under("Protect a server in five minutes")[2].text)
        self.host.start_server()
        self.begin("The host is gone")
        self.follow(3)
        self.assertEqual(self.host.cli("MGET", "user:1", "visits").split(), ["Ada", "2"])

    def test_the_server_will_not_start(self):
        self.serve_users()
        self.crash()
        self.begin("The server will not start")
        self.follow(3)
        self.host.stop_server()
        replace_in(last_incr(self.host.dir), b"*7\r\n$4\r\nMSET", bytes(12))
        self.follow()

    def incident(self, before, stretch, since):
        """The stretch starts with a DEL, whose second the guide calls 14:00:01."""
        self.host.start_server()
        self.host.cli("CONFIG", "SET", "aof-timestamp-enabled", "yes")
        client = self.space.enter_context(socket.create_connection(("127.0.0.1", self.host.port)))

        def run(commands):
            client.sendall(b"".join(protocol(*command.split()) for command in f"{commands}|ECHO done".split("|")))
            said = b""
            while b"done" not in said:
                said += client.recv(4096)

        run(before), whole_second()
        run(stretch), (end := whole_second()), run(since)
        second = int(re.findall(rb"#TS:(\d+)", last_incr(self.host.dir).read_bytes().split(b"DEL")[0])[-1])
        self.host.real_names |= {"14:00:01": str(second), "14:00": str(second - 1), "14:02": str(end), "/root/aofkit-": f"{self.host.root}/aofkit-"}

    def test_a_bad_deploy(self):
        self.incident("HSET user:1 plan pro visits 4|HSET user:2 plan pro visits 7|SET motd hello", "DEL motd|HSET user:1 plan free|HSET user:2 plan free|SET migrated 1",
                      "HINCRBY user:2 visits 1")
        self.begin("A bad deploy")
        self.follow(4)

    def test_a_wiped_job_queue(self):
        self.incident("RPUSH jobs mail:1 mail:2", "DEL jobs", "RPUSH jobs mail:3")
        self.begin("A wiped job queue")
        self.follow(2)

    def test_migrate_from_6_2(self):
        self.put_sample("redis-6.2")
        self.begin("Migrate from 6.2")
        self.follow(3)

    def test_migrate_a_fleet(self):
        for port in (6380, 6381):
            shutil.copytree(SAMPLES / "redis-6.2", folder := self.host.dir / str(port))
            self.host.write(f"etc/redis/{port}.conf", f"dir /var/lib/redis/{port}\nappendonly yes\n")
        with (folder / "appendonly.aof").open("ab") as file:
            file.write(bytes(100))
        self.begin("Migrate a fleet from 6.2")
        self.follow(3)
        for port in (6380, 6381):
            self.assertEqual(self.space.digest(self.host.dir / str(port)), self.space.digest(SAMPLES / "redis-6.2"))

    def test_rewrite_at_night(self):
        self.serve_users()
        self.begin("Rewrite at night")
        self.follow(3)

    def test_move_to_valkey_or_roll_back(self):
        self.put_sample("redis-7.4")
        self.begin("Move to Valkey, or roll back")
        self.follow(2)
        self.put_sample("valkey-8.0")
        self.follow()

    def test_a_cluster(self):
        cluster = Cluster(self.space)
        self.host.real_names["10.0.0.5:7000"] = f"127.0.0.1:{cluster.nodes[0].port}"
        for number in range(100):
            cluster("SET", f"user:{number}", number)
        self.begin("A cluster")
        self.follow(2)
        cluster.nodes[0]("FLUSHALL")
        archived_second(self.host.aofd)
        self.host.real_names["shard-5f1c09ab"] = f"shard-{cluster.nodes[0].id[:8]}"
        self.follow()
        restored = sorted((self.host.root / "var/lib/restored").iterdir())
        self.assertEqual(sum(self.space.ask(shard, "DBSIZE") for shard in restored), 100)

    def test_move_to_a_cluster(self):
        self.serve_users()
        self.host.cli("-n", 1, "SET", "motd", "hello")
        self.begin("Move to a cluster")
        self.follow(2)
        self.assertEqual(sum(self.space.ask(node, "DBSIZE") for node in (self.host.root / "var/lib/nodes").iterdir()), 5)

    def test_refresh_staging(self):
        (production := self.space.server())("MSET", *USERS, "session:1", "secret")
        production.stop()
        shutil.make_archive(str(self.host.root / "var/backups/redis"), "gztar", production.dir, "appendonlydir")
        self.host.start_server()
        self.begin("Refresh staging without the sessions")
        self.follow(2)
        self.assertEqual(self.host.cli("DBSIZE"), "3")

    def test_the_readmes_first_screen(self):
        self.serve_users()
        self.begin("aofkit", README)
        self.follow()
        self.crash()
        self.follow()

    def test_no_section_with_commands_is_left_out(self):
        headings = {block.heading for page in (GUIDE, README) for block in page.blocks}
        self.assertEqual(headings, set(re.findall(r'self\.begin\("([^"]+)"', (TESTS / "guide_test.py").read_text())))
