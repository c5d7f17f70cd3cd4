import os
import signal
import subprocess
import time

from support.case import Case
from support.programs import BIN, SAMPLES, aofctl, aofctl_json, contents, wait_for

NOBODY = 65534
NEWER_BASE = SAMPLES / "redis-7.4/appendonlydir/appendonly.aof.2.base.rdb"
# The samples may be from an older server than the one under test.
ANY_VERSION = "--allow-newer-rdb"


class Upgrade(Case):
    def test_redis_starts_on_an_upgrade_with_the_same_digest(self):
        for sample in ("redis-6.2", "redis-6.2-commands"):
            folder = self.space.copy(SAMPLES / sample)
            aofctl("upgrade", folder)
            self.assertEqual(aofctl_json("upgrade", folder)["layout"], "multi-part")
            self.assertEqual(self.space.digest(folder), self.space.digest(SAMPLES / sample))
        self.assertFalse(aofctl_json("upgrade", self.space.folder())["changed"])

    def test_a_snapshot_needs_the_flag(self):
        server = self.space.server(None, "--appendonly", "no")
        server("DEBUG", "POPULATE", 100)
        server("SAVE")
        digest = server.digest()
        server.stop()
        self.assertIn(b"appendonly yes", aofctl("upgrade", server.dir, code=4).stderr)
        aofctl("upgrade", server.dir, "--from-rdb")
        self.assertEqual(self.space.digest(server.dir), digest)
        self.assertTrue((server.dir / "dump.rdb").exists())

    def test_an_aof_directory_on_another_mount_works_with_a_warning(self):
        folder = self.space.copy(SAMPLES / "redis-6.2")
        (folder / "appendonlydir").mkdir()
        self.mount(folder / "appendonlydir", "1m")
        self.assertIn(b"own rewrites will fail", aofctl("upgrade", folder).stderr)
        aofctl("rewrite", folder, ANY_VERSION)
        self.assertEqual(self.space.digest(folder), self.space.digest(SAMPLES / "redis-6.2"))


class Rewrite(Case):
    def test_compaction_keeps_the_digest_in_either_format(self):
        folder = self.space.copy(SAMPLES / "redis-7.0-history")
        digest = self.space.digest(folder)
        for options, base_format, history in ((["--format", "aof", "--keep-history"], "aof", 6), ([], "aof", 0), (["--format", "rdb"], "rdb", 0)):
            aofctl("rewrite", folder, ANY_VERSION, *options)
            shown = aofctl_json("inspect", folder)
            self.assertEqual((shown["base"]["format"], len(shown["history"])), (base_format, history))
            self.assertEqual(self.space.digest(folder), digest)
        self.assertEqual(len(contents(folder)), 3)

    def test_a_dry_run_changes_nothing(self):
        folder = self.space.copy(SAMPLES / "redis-7.0-history")
        aofctl("rewrite", folder, "--dry-run")
        self.assertEqual(contents(folder), contents(SAMPLES / "redis-7.0-history"))

    def test_compaction_expires_no_key(self):
        server = self.space.server()
        server("DEBUG", "SET-ACTIVE-EXPIRE", 0)
        server("SET", "k", "kept", "PX", 300)
        server.stop()
        expired = time.time() + 0.3
        wait_for(lambda: time.time() > expired)
        aofctl("rewrite", server.dir)
        self.assertEqual(aofctl_json("check", server.dir)["rdb_keys"], 1)

    def test_databases_are_never_merged(self):
        server = self.space.server(None, "--databases", 64)
        server("SET", "k", 0)
        server("MOVE", "k", 50)
        server("SELECT", 40)
        server("SET", "k", 40)
        digest = server.digest()
        server.stop()
        (conf := self.space.path()).write_text(f"dir {server.dir}\n")
        before = contents(server.dir)
        self.assertIn(b"selects database 40", aofctl("rewrite", conf, code=4).stderr)
        self.assertIn(b"more databases", aofctl("rewrite", server.dir, "--server-arg", "--databases 41", code=4).stderr)
        self.assertEqual(contents(server.dir), before)
        aofctl("rewrite", server.dir)
        self.assertEqual(self.space.digest(server.dir, "--databases", 64), digest)

    def test_a_given_base_is_verified(self):
        folder = self.space.copy(SAMPLES / "redis-7.0")
        (torn := self.space.path()).write_bytes(NEWER_BASE.read_bytes()[:-20])
        aofctl("rewrite", folder, "--base", torn, "--allow-newer-rdb", code=3)
        self.assertEqual(contents(folder), contents(SAMPLES / "redis-7.0"))

    def test_a_newer_base_must_be_allowed(self):
        folder = self.space.copy(SAMPLES / "redis-7.0")
        aofctl("rewrite", folder, "--base", NEWER_BASE, code=4)
        self.assertEqual(contents(folder), contents(SAMPLES / "redis-7.0"))
        aofctl("rewrite", folder, "--base", NEWER_BASE, "--allow-newer-rdb")
        self.assertEqual(aofctl_json("check", folder)["rdb_header"], "REDIS0012")

    def test_a_program_that_is_no_server_changes_nothing(self):
        folder = self.space.copy(SAMPLES / "redis-7.0")
        aofctl("rewrite", folder, "--redis-server", "/bin/false", code=5)
        self.assertEqual(contents(folder), contents(SAMPLES / "redis-7.0"))

    def test_a_live_directory_is_rewritten_only_by_its_own_server(self):
        server, stranger = self.space.server(), self.space.server()
        self.assertIn(b"--redis", aofctl("rewrite", server.dir, code=4).stderr)
        aofctl("rewrite", server.dir, "--redis", stranger.url, code=4)
        aofctl("rewrite", server.dir, "--redis", server.url)
        self.assertEqual(aofctl_json("inspect", server.dir)["base"]["seq"], 2)

    def test_the_scratch_server_dies_with_its_parent(self):
        folder, pid_file = self.space.copy(SAMPLES / "redis-7.0"), self.space.path()
        slow = self.space.scratch_server(f'echo $$ > {pid_file}; set -- "$@" --key-load-delay 900000')
        parent = subprocess.Popen([BIN / "aofctl", "rewrite", folder, "--redis-server", slow])
        pid = wait_for(lambda: pid_file.exists() and pid_file.read_text().strip())
        parent.send_signal(signal.SIGKILL)
        parent.wait()
        wait_for(lambda: not os.path.exists(f"/proc/{pid}/cwd"), "the scratch server's end", 10)
        aofctl("rewrite", folder, ANY_VERSION)
        self.assertEqual(len(contents(folder)), 3)


class Safety(Case):
    def setUp(self):
        super().setUp()
        if os.geteuid() != 0:
            self.skipTest("this needs root")

    def test_an_unprivileged_server_can_use_what_root_wrote(self):
        folder = self.space.copy(SAMPLES / "redis-6.2")
        for path, mode in ((folder, 0o700), (folder / "appendonly.aof", 0o600)):
            os.chown(path, NOBODY, NOBODY)
            path.chmod(mode)
        aofctl("upgrade", folder)
        aofctl("rewrite", folder, ANY_VERSION)
        for usable in (self.space.restored(folder), folder):
            server = self.space.server(usable, user=NOBODY)
            self.assertEqual(server.digest(), self.space.digest(SAMPLES / "redis-6.2"))
            server.rewrite()
            self.assertEqual(server.info("aof_last_bgrewrite_status"), "ok")

    def test_writers_refuse_a_live_directory_also_from_another_pid_namespace(self):
        os.chown(folder := self.space.folder(), NOBODY, NOBODY)
        self.space.server(folder, user=NOBODY)
        hidden = ("unshare", "--pid", "--fork", "--mount-proc", "setpriv", "--bounding-set", "-lease")
        prefixes = [(), hidden] if subprocess.run([*hidden, "true"], capture_output=True).returncode == 0 else [()]
        for prefix in prefixes:
            for words in (["rewrite"], ["repair", "--yes", "--assume-stopped"]):
                no_leak_check = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}
                self.assertIn(b"is in use", aofctl(*words, folder, code=4, prefix=prefix, env=no_leak_check).stderr)
        if len(prefixes) == 1:
            self.skipTest("PID namespaces are not allowed here")
