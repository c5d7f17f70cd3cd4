"""Snapshots in Valkey's VCS wrapper, which the lz4 and zstd programs make here."""

import subprocess

from support.case import Case
from support.hosts import Host, multi_part, put
from support.programs import aofctl, aofctl_json, release_of
from support.stores import FolderStore

TARGET = ("--target", release_of("redis-server"))


class Wrapper(Case):
    def setUp(self):
        super().setUp()
        server = self.space.server(None, "--appendonly", "no", "--rdbcompression", "no", "--rdbchecksum", "no")
        server("DEBUG", "POPULATE", 30_000, "key", 30), server("RPUSH", "list", "x" * 600_000), server("SAVE")
        self.plain, self.digest = (server.dir / "dump.rdb").read_bytes(), server.digest()
        server("MSET", "a", 1, "b", 1)
        self.digest_with_commands = server.digest()

    def wrapped(self, program, *options):
        frame = subprocess.run([program, "-c", *options], input=self.plain, capture_output=True, check=True).stdout
        return b"VCS\1%c\0\1" % {"lz4": 1, "zstd": 2}[program] + frame

    def each_host(self):
        return [Host(self.space, multi_part(self.wrapped(program) + put("a"), put("b"))) for program in ("lz4", "zstd")]

    def test_check_reads_inside_it_and_the_commands_after_it(self):
        for host in self.each_host():
            report = aofctl_json("check", host.dir)
            self.assertEqual([report[field] for field in ("rdb_keys", "commands", "rdb_checksum", "findings")], [30_001, 2, "verified", []])
            self.assertIn(b"key:29999", aofctl("cat", host.dir, "--base-keys").stdout)

    def test_a_frame_with_no_checksum_is_not_called_verified(self):
        for frame in (self.wrapped("lz4", "--no-frame-crc"), self.wrapped("zstd", "--no-check")):
            self.assertEqual(aofctl_json("check", Host(self.space, {"monday": frame}).dir / "monday")["rdb_checksum"], "not verified")

    def test_it_is_converted_for_a_server_that_does_not_know_it(self):
        for host in self.each_host():
            aofctl("check", host.dir, *TARGET, code=3)
            aofctl("repair", host.dir, *TARGET, "--yes")
            self.assertEqual(self.space.digest(host.dir), self.digest_with_commands)

    def test_a_scratch_server_gets_it_unwrapped_from_a_store_too(self):
        for host in self.each_host():
            aofctl("backup", host.dir, (store := FolderStore(self.space)).url)
            self.assertEqual(self.space.digest(self.space.restored(store.url, "--expiry", "drop")), self.digest_with_commands)
            aofctl("rewrite", host.dir)
            self.assertEqual(self.space.digest(host.dir), self.digest_with_commands)

    def test_it_is_exported_plain(self):
        host = Host(self.space, {"dump.rdb": self.wrapped("lz4")})
        aofctl("export", host.dir, (out := self.space.folder()) / "dump.rdb")
        self.assertEqual(self.space.digest(out, "--appendonly", "no"), self.digest)

    def test_damage_is_found_wherever_it_is_and_a_cut_frame_is_salvaged(self):
        for program, *options in (("lz4", "-B4"), ("zstd",)):
            whole = self.wrapped(program, *options)
            for at in (8, *range(len(whole) // 2, len(whole) // 2 + 8), len(whole) - 1):
                altered = whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1:]
                # An altered reference can point to equal bytes, and then no harm is done.
                expanded = subprocess.run([program, "-dc"], input=altered[7:], capture_output=True)
                is_harmless = (expanded.returncode, expanded.stdout) == (0, self.plain)
                aofctl("check", Host(self.space, {"dump.rdb": altered}).dir, code=0 if is_harmless else 3)
            host = Host(self.space, {"dump.rdb": whole[:len(whole) * 2 // 3]}, "appendonly no")
            aofctl("repair", host.conf, "--salvage", "--yes")
            self.assertTrue(10_000 < len(host.start()) < 30_000)

    def test_a_salvage_counts_what_cannot_be_expanded_and_keeps_all_before_it(self):
        for whole in (self.wrapped("lz4", "-B4"), self.wrapped("zstd")):
            host = Host(self.space, {"dump.rdb": whole[:-1] + bytes([whole[-1] ^ 1]) + bytes(5000)}, "appendonly no")
            self.assertIn(b"the file's last 5004 bytes", aofctl("repair", host.conf, "--salvage", "--yes").stdout)
            self.assertEqual(self.space.digest(host.dir, "--appendonly", "no"), self.digest)

    def test_a_later_version_of_it_is_left_alone(self):
        host = Host(self.space, multi_part(b"VCS\2\1\0\1 who knows"))
        self.assertNotIn(b"sound:", aofctl("check", host.dir).stdout)
        self.assertEqual([finding["kind"] for finding in aofctl_json("check", host.dir)["findings"]], ["unsupported-rdb"])
