"""gzip, zstd, tar and standard input as sources."""

import gzip
import io
import os
import signal
import subprocess
import tarfile

from support.case import Case
from support.dataset import everything_in, fill
from support.hosts import multi_part, put, rdb
from support.programs import BIN, aofctl, aofctl_json, contents, wait_for


def tar_of(*entries, form=tarfile.PAX_FORMAT):
    """Each is a name and its bytes, or a name, a kind and what it links to."""
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w", format=form) as tar:
        for name, *rest in entries:
            entry = tarfile.TarInfo(name)
            if len(rest) == 2:
                entry.type, entry.linkname = rest
            else:
                entry.size = len(rest[0])
            tar.addfile(entry, io.BytesIO(rest[0]) if len(rest) == 1 else None)
    return packed.getvalue()


def zstd(data, *options):
    return subprocess.run(["zstd", "-q", *options], input=data, capture_output=True, check=True).stdout


class Packed(Case):
    def setUp(self):
        super().setUp()
        self.temp = self.space.folder()
        self.env = os.environ | {"TMPDIR": str(self.temp)}

    def tearDown(self):
        self.assertEqual(list(self.temp.iterdir()), [])

    def file(self, data, name="backup"):
        (path := self.space.folder() / name).write_bytes(data)
        return path

    def keys_in(self, source, *options):
        aofctl("restore", source, folder := self.space.path(), *options, env=self.env)
        return sorted(self.space.ask(folder, "KEYS", "*"))

    def refusal(self, data, code, name="backup"):
        said = aofctl("restore", self.file(data, name), folder := self.space.path(), code=code, env=self.env).stderr.decode()
        self.assertFalse(folder.exists())
        self.assertNotIn(f"{self.temp}/", said)
        return said

    def test_every_form_restores_what_the_server_had_whatever_it_is_called(self):
        fill(server := self.space.server(), functions=True, field_expiries=server.knows("HPEXPIRE"))
        server.rewrite(), server("INCR", "later"), server("SAVE")
        snapshot, expected = (server.dir / "dump.rdb").read_bytes(), everything_in(server)
        tar = subprocess.run(["tar", "-c", "-C", server.dir.parent, server.dir.name], capture_output=True, check=True).stdout
        for name, data in {"a.gz": gzip.compress(snapshot), "dump.rdb": zstd(snapshot), "two.members": gzip.compress(snapshot[:999]) + gzip.compress(snapshot[999:]),
                           "a.zip": tar, "a.tar": gzip.compress(tar), "a.tgz": zstd(tar), "nested": tar_of(("var/backups/dump.rdb.gz", gzip.compress(snapshot)))}.items():
            aofctl("restore", self.file(data, name), folder := self.space.path(), env=self.env)
            self.assertEqual(everything_in(self.space.server(folder)), expected, name)

    def test_every_verb_that_reads_takes_one(self):
        source = self.file(gzip.compress(tar_of(*multi_part(rdb("a"), put("b")).items())))
        live = self.space.server()
        for words in (["check"], ["inspect"], ["cat"], ["get", "a"], ["analyze"], ["diff", "--against", source], ["export", self.space.path()], ["backup", self.space.path()],
                      ["backup", f"file://{self.space.path()}"], ["drill"], ["recover", "--into", live.url, "--match", "*", "--yes"]):
            for form in ([], ["--json"]) if words[0] not in ("export", "backup") else ([],):
                done = aofctl(words[0], source, *words[1:], *form, env=self.env)
                self.assertNotIn(bytes(self.temp) + b"/", done.stdout + done.stderr, words)
        self.assertEqual(sorted(live("KEYS", "*")), ["a", "b"])

    def test_standard_input_may_hold_any_of_them(self):
        for data in (rdb("a"), gzip.compress(rdb("a")), put("a"), tar_of(("dump.rdb", rdb("a")))):
            aofctl("restore", "-", folder := self.space.path(), stdin=None, input=data, env=self.env)
            self.assertEqual(self.space.ask(folder, "KEYS", "*"), ["a"])
        self.assertIn(b"no data at all", aofctl("check", "-", code=5, env=self.env).stderr)

    def test_a_verb_that_writes_in_place_says_to_restore_first(self):
        before = contents((source := self.file(gzip.compress(put("a") + b"*3"), "appendonly.aof")).parent)
        for words in (["repair", "--yes"], ["upgrade"], ["rewrite"], ["gc"]):
            self.assertIn(b"restore it first", aofctl(words[0], source, *words[1:], code=2).stderr)
        self.assertEqual(contents(source.parent), before)

    def test_one_that_is_cut_short_or_altered_is_never_taken_for_less_data(self):
        commands = put(*(f"key{number}" for number in range(3000)))
        tar = tar_of(*multi_part(rdb("a"), commands).items())
        packed = gzip.compress(commands, 0)
        for data in (packed[:-4], packed[:len(packed) // 2], packed.replace(b"key77", b"kex77"), zstd(commands)[:-1], tar[:1024], tar[:5000], gzip.compress(tar)[:-3], packed + b"junk"):
            self.assertRegex(self.refusal(data, 3), "cannot be decompressed|damaged tar")

    def test_stopped_while_it_unpacks_it_leaves_no_copy_and_can_be_run_again(self):
        tar = tar_of(*multi_part(rdb("a"), put(*map(str, range(100_000)))).items())
        for stop, temp in ((signal.SIGTERM, self.temp), (signal.SIGKILL, self.space.folder())):
            command, env = ("restore", "-", folder := self.space.path()), self.env | {"TMPDIR": str(temp)}
            with subprocess.Popen([BIN / "aofctl", *command], stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, env=env) as process:
                process.stdin.write(tar[:len(tar) // 2]), process.stdin.flush()
                wait_for(lambda: list(temp.rglob("*.incr.aof")))
                process.send_signal(stop)
            self.assertEqual((process.returncode != 0, folder.exists()), (True, False))
            aofctl(*command, stdin=None, input=tar, env=env)
            self.assertEqual(self.space.ask(folder, "DBSIZE"), 100_001)

    def test_what_a_failed_download_leaves_is_no_empty_dataset(self):
        for name in ("redis.tar.gz", "dump.rdb.gz", "dump.rdb.zst", "redis.TGZ"):
            self.assertIn("holds no data at all", self.refusal(b"", 5, name))

    def test_no_path_and_no_link_leads_outside(self):
        outside = self.space.folder()
        (outside / "dump.rdb").write_bytes(rdb("secret"))
        before = contents(outside)
        up = "../" * 20 + str(outside)[1:]
        for entries in ([(f"{up}/dump.rdb", rdb("a"))], [("dump.rdb", tarfile.SYMTYPE, f"{outside}/dump.rdb")], [("dump.rdb", tarfile.SYMTYPE, f"{up}/dump.rdb")],
                        [("dump.rdb", tarfile.LNKTYPE, f"{outside}/dump.rdb")], [("dump.rdb", tarfile.LNKTYPE, f"{up}/dump.rdb")], [("appendonlydir", tarfile.SYMTYPE, str(outside))]):
            self.assertRegex(self.refusal(tar_of(*entries), 4), "outside|does not hold")
        for entries in ([("data", tarfile.SYMTYPE, str(outside)), ("data/dump.rdb", rdb("a"))], [(f"{outside}/dump.rdb", rdb("a"))],
                        [("redis.conf", f"dir {outside}\n".encode()), ("dump.rdb", rdb("a"))], [("real", rdb("a")), ("dump.rdb", tarfile.SYMTYPE, "real")]):
            self.assertEqual(self.keys_in(self.file(tar_of(*entries))), ["a"])
        self.refusal(gzip.compress(f"dir {outside}\n".encode()), None, "redis.conf.gz")
        self.refusal(tar_of(("appendonlydir/appendonly.aof.manifest", f"file {up}/dump.rdb seq 1 type b\n".encode())), 3)
        self.assertEqual(contents(outside), before)

    def test_what_unpacks_past_a_limit_is_refused(self):
        self.assertIn("past the limit", self.refusal(zstd(bytes(64 << 20)) * 20, 4))
        self.assertIn("more than 3 times", self.refusal(zstd(zstd(zstd(zstd(rdb("a"))))), 4))
        self.assertIn("64 steps", self.refusal(tar_of(("a/" * 70 + "dump.rdb", rdb("a"))), 4))
        self.assertIn("128 MiB", self.refusal(zstd(rdb("a"), "--long=30"), 4))

    def test_a_tar_in_a_tar_is_found_by_its_content_and_a_damaged_one_by_its_name(self):
        inner, log = zstd(tar_of(("dump.rdb", rdb("a")))), ("redis.log.1.gz", gzip.compress(b"Ready"))
        for name in ("latest", "redis.tzst"):
            self.assertEqual(self.keys_in(self.file(tar_of((name, inner), log))), ["a"])
        self.assertIn("2 servers", self.refusal(tar_of(("old/dump.rdb", rdb("a")), ("new.TGZ", b"")), 2))

    def test_a_tar_of_two_servers_is_not_guessed_at(self):
        self.assertIn("2 servers", self.refusal(tar_of(("a/dump.rdb", rdb("a")), ("b/dump.rdb", rdb("b"))), 2))
        self.assertIn("no snapshot and no AOF", self.refusal(tar_of(("notes.txt", b"hello")), 5))

    def test_damage_inside_gets_the_verdict_of_the_plain_file(self):
        for name, data in (("appendonly.aof", put("a") + b"*3\r\n"), ("dump.rdb", rdb("a")[:-1] + b"x")):
            plain, packed = (aofctl_json("check", path, code=None, env=self.env) for path in (self.file(data, name), self.file(gzip.compress(data), name + ".gz")))
            self.assertEqual(*([finding["kind"] for finding in report["findings"]] for report in (plain, packed)))
            self.assertFalse(packed["ok"])
