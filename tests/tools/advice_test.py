"""Each finding's `next:` command is run as it is printed, until a real server starts with the data."""

import os
import pty
import re
import shutil
import subprocess

from support.case import Case
from support.hosts import MODULE_DATA, Host, multi_part, put, rdb
from support.programs import BIN, IS_VALKEY, SNAPSHOTS, aofctl, aofctl_json, protocol, release_of

NOBODY = 65534
AS_NOBODY = ("setpriv", "--reuid", str(NOBODY), "--regid", str(NOBODY), "--clear-groups")
MANIFEST, INCR = "appendonlydir/appendonly.aof.manifest", "appendonlydir/appendonly.aof.{}.incr.aof"
SOUND = multi_part(rdb("base"), put("a"))
TARGET = ("--target", release_of("redis-server"))


def command_in(advice):
    """The first that it offers, without the words around it."""
    return re.search(r"(?:^|: )((?:aofctl|chown|cp|mount|mv|printf) .*?)(?: \(|; |$)", advice)[1]


def without(files, name):
    return {file: content for file, content in files.items() if file != name}


class Advice(Case):
    def follow(self, path, *options, prefix=()):
        """Returns the kinds of the findings on the way."""
        kinds = []
        while findings := aofctl_json("check", path, *options, code=None, prefix=prefix)["findings"]:
            self.assertLess(len(kinds), 4, findings)
            kinds.append(findings[0]["kind"])
            ours, theirs = pty.openpty()
            os.write(ours, b"y\n")
            done = subprocess.run(command_in(findings[0]["advice"]), shell=True, stdin=theirs, capture_output=True, env=os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"})
            os.close(ours)
            os.close(theirs)
            self.assertEqual(done.returncode, 0, (findings[0], done))
        return kinds

    def assert_leads_to(self, keys, kinds, files, *settings, options=()):
        host = Host(self.space, files, *(settings or ["appendonly yes"]))
        self.assertEqual(self.follow(host.conf, *options), kinds.split())
        self.assertEqual(host.start(), set(keys.split()))


class Damage(Advice):
    def test_a_torn_tail(self):
        self.assert_leads_to("base a", "torn-tail", multi_part(rdb("base"), put("a") + b"*3\r"))

    def test_an_open_transaction(self):
        self.assert_leads_to("base a", "open-transaction", multi_part(rdb("base"), put("a") + protocol("MULTI") + put("b")))

    def test_corruption(self):
        self.assert_leads_to("base a b", "corrupt", multi_part(rdb("base"), put("a") + bytes(9) + put("b")))

    def test_converted_line_endings(self):
        files = multi_part(rdb("new\nline"), put("a\nb"))
        host = Host(self.space, {name: content.replace(b"\n", b"\r\n") for name, content in files.items()}, "appendonly yes")
        self.assertEqual((self.follow(host.conf), host.start()), (["corrupt"], {"new\nline", "a\nb"}))

    def test_a_damaged_base(self):
        self.assert_leads_to("first a", "bad-rdb", multi_part(rdb("first", "second")[:-12], put("a")))

    def test_a_dump_whose_end_is_nuls(self):
        self.assert_leads_to("first", "bad-rdb", {"dump.rdb": rdb("first", "second")[:-12] + bytes(600)}, "appendonly no")

    def test_an_empty_dump(self):
        self.assert_leads_to("", "bad-rdb", {"dump.rdb": b""}, "appendonly no")

    def test_a_misspelt_manifest(self):
        self.assert_leads_to("base a", "bad-manifest", SOUND | {MANIFEST: SOUND[MANIFEST] + b"\n"})

    def test_a_missing_manifest(self):
        self.assert_leads_to("base a", "missing-manifest", without(SOUND, MANIFEST))

    def test_a_missing_incr(self):
        self.assert_leads_to("base a", "missing-file", without(multi_part(rdb("base"), put("a"), put("b"), put("c")), INCR.format(2)))

    def test_a_stale_temp_file(self):
        host = Host(self.space, SOUND | {"temp-rewriteaof-1.aof": b"x"}, "appendonly yes")
        os.utime(host.dir / "temp-rewriteaof-1.aof", (1, 1))
        self.assertEqual((self.follow(host.conf), host.start()), (["stale-temp"], {"base", "a"}))

    def test_an_rdb_that_aofkit_does_not_know_leads_to_a_trial(self):
        host = Host(self.space, multi_part(rdb("a", header=b"REDIS0099")), "appendonly yes")
        unsupported, = aofctl_json("check", host.conf)["findings"]
        words = command_in(unsupported["advice"]).replace("PROGRAM", shutil.which("redis-server")).split()
        self.assertEqual([finding["kind"] for finding in aofctl_json(*words[1:], code=3)["findings"]], ["unsupported-rdb", "trial-failed"])


class OtherServers(Advice):
    def test_a_base_that_is_too_new(self):
        host = Host(self.space, multi_part((SNAPSHOTS / ("redis-8.8.rdb" if IS_VALKEY else "valkey-9.1.rdb")).read_bytes(), put("a")), "appendonly yes")
        self.assertEqual(self.follow(host.conf, *TARGET), ["too-new"])
        self.assertLess({"a", "stream"}, host.start())

    def test_an_option_that_is_too_new(self):
        files = {"appendonly.aof": protocol("SET", "a", 1, "PXAT", 4_102_444_800_000)}
        self.assert_leads_to("a", "too-new", files, options=("--target", "redis-5.0"))

    def test_a_modules_data_and_commands(self):
        files = multi_part(rdb("base", before=MODULE_DATA), put("a") + protocol("KEYDB.MVCCRESTORE", "b"))
        self.assert_leads_to("base a", "too-new too-new", files, options=TARGET)

    def test_a_module_that_the_redis_conf_does_not_load(self):
        self.assert_leads_to("base", "server-settings", multi_part(rdb("base", before=MODULE_DATA)))


class IgnoredData(Advice):
    def test_a_snapshot_with_no_aof(self):
        self.assert_leads_to("saved", "ignored-data", {"dump.rdb": rdb("saved")})

    def test_a_snapshot_with_no_aof_for_redis_6(self):
        host = Host(self.space, {"dump.rdb": rdb("saved")}, "appendonly yes")
        self.assertEqual(self.follow(host.conf, "--target", "redis-6.2"), ["ignored-data"])
        self.assertEqual((host.dir / "appendonly.aof").read_bytes(), rdb("saved"))

    def test_a_snapshot_beside_an_empty_aof(self):
        self.assert_leads_to("saved", "ignored-data", multi_part(rdb(), b"") | {"dump.rdb": rdb("saved")})

    def test_a_newer_and_far_larger_snapshot(self):
        keys = [f"key{number}" for number in range(600)]
        self.assert_leads_to(" ".join(keys), "ignored-data", SOUND | {"dump.rdb": rdb(*keys)})

    def test_a_snapshot_of_another_name(self):
        for files, setting in ((SOUND, "appendonly yes"), ({"dump.rdb": rdb("old")}, "appendonly no")):
            host = Host(self.space, files | {"monday.rdb": rdb("saved")}, setting)
            finding, = aofctl_json("check", host.conf)["findings"]
            subprocess.run(command_in(finding["advice"]).replace("aofctl", str(BIN / "aofctl")).replace("--from-rdb", "--from-rdb --yes"), shell=True, check=True, capture_output=True)
            self.assertEqual(host.start(), {"saved"})

    def test_an_aof_that_the_redis_conf_does_not_switch_on(self):
        self.assert_leads_to("base a", "ignored-data", SOUND, "port 0")

    def test_an_aof_directory_that_was_renamed_away(self):
        host = Host(self.space, multi_part(rdb("base"), folder="appendonlydir.bak"), "appendonly yes")
        self.assertEqual((self.follow(host.dir), host.start()), (["server-settings"], {"base"}))


class Settings(Advice):
    def test_too_few_databases(self):
        self.assert_leads_to("far", "server-settings", multi_part(rdb("far", before=b"\xfe\x14")))

    def test_too_few_databases_for_a_move(self):
        self.assert_leads_to("a", "server-settings", multi_part(rdb("a"), protocol("MOVE", "a", 20)))

    def test_a_relative_dir(self):
        host = Host(self.space, SOUND)
        host.conf = host.dir / "redis.conf"
        host.conf.write_text("dir ./\nappendonly yes")
        self.assertEqual((self.follow(host.conf), host.start()), (["server-settings"], {"base", "a"}))

    def test_a_default_user_that_may_not_replay(self):
        files = multi_part(rdb(), protocol("MULTI") + put("a") + protocol("EXEC"))
        host = Host(self.space, files, "appendonly yes", "user reader on >secret ~* +@all", "user default off")
        finding, = aofctl_json("check", host.conf)["findings"]
        host.conf.write_text(host.conf.read_text().strip() + " " + re.search(r"with '(.*?)'", finding["advice"])[1])
        self.assertEqual((self.follow(host.conf), host.start()), ([], {"a"}))


class Owners(Advice):
    def setUp(self):
        super().setUp()
        if os.geteuid() != 0:
            self.skipTest("this needs root")

    def test_an_incr_that_root_put_back(self):
        (host := Host(self.space, SOUND, "appendonly yes")).hand_to(NOBODY)
        os.chown(host.dir / INCR.format(1), 0, 0)
        self.assertEqual((aofctl_json("check", host.conf)["starts"], host.start(NOBODY)), (False, None))
        self.assertEqual((self.follow(host.conf), host.start(NOBODY)), (["permissions"], {"base", "a"}))

    def test_a_dir_that_the_caller_cannot_write(self):
        host = Host(self.space, SOUND, "appendonly yes")
        self.assertEqual((self.follow(host.conf, prefix=AS_NOBODY), host.start(NOBODY)), (["permissions"], {"base", "a"}))

    def test_what_is_made_of_a_snapshot_that_root_copied_in_belongs_to_the_server(self):
        for verb, *options in (["upgrade", "--from-rdb"], ["repair", "--from-rdb", "--yes"]):
            host = Host(self.space, {"dump.rdb": rdb("saved")}, "appendonly yes")
            os.chown(host.dir, NOBODY, NOBODY)
            (host.dir / "dump.rdb").chmod(0o600)
            aofctl(verb, host.conf, *options)
            self.assertEqual(host.start(NOBODY), {"saved"})

    def test_with_nothing_to_change_no_lease_is_needed(self):
        host = Host(self.space, SOUND, "appendonly yes")
        for verb in ("repair", "upgrade"):
            aofctl(verb, host.conf, prefix=AS_NOBODY)
        (host.dir / INCR.format(1)).write_bytes(b"*3")
        self.assertIn(b"cannot tell", aofctl("repair", host.conf, "--yes", code=4, prefix=AS_NOBODY).stderr)

    def bind(self, path, *options):
        if subprocess.run(["mount", "--bind", *options, path, path], capture_output=True).returncode != 0:
            self.skipTest("mounting is not allowed here")
        self.space.callback(subprocess.run, ["umount", "--lazy", path], capture_output=True)

    def test_a_read_only_volume(self):
        self.bind((host := Host(self.space, SOUND, "appendonly yes")).dir, "-o", "ro")
        self.assertEqual((aofctl_json("check", host.conf)["starts"], host.start()), (False, None))
        self.assertEqual((self.follow(host.conf), host.start()), (["permissions"], {"base", "a"}))

    def test_a_single_file_that_is_a_mount_point(self):
        self.bind(file := (host := Host(self.space, {"appendonly.aof": put("a")}, "appendonly yes")).dir / "appendonly.aof")
        self.assertIn(b"mount point", aofctl("upgrade", host.conf, code=4).stderr)
        self.assertEqual((aofctl_json("check", host.conf)["starts"], host.start()), (False, None))
        subprocess.run(["umount", file], check=True)
        self.assertEqual((self.follow(host.conf), host.start()), ([], {"a"}))
