"""The store suite over a folder, and what needs no store at all."""

import json
import subprocess

from support.case import Case
from support.programs import BIN, SAMPLES, TESTS, aofctl, aofd_refusal
from support.store_suite import suite_over
from support.stores import FolderStore, Key, without_cloud_settings

FolderShipping, FolderBackups = suite_over(FolderStore)
FIXTURE = TESTS / "data/store-v1"


class Released(Case):
    def test_every_second_of_a_store_of_version_1_is_restored(self):
        for second, value in json.loads((FIXTURE / "expected.json").read_text()).items():
            for name, key in (("plain", ()), ("encrypted", ("--identity", FIXTURE / "test-key.txt"))):
                target = () if second == "newest" else ("--to", second)
                self.assertEqual(self.space.ask(self.space.restored(f"file://{FIXTURE / name}", *key, *target), "GET", "n"), value)

    def test_a_store_whose_writer_numbered_its_markers_twice_gives_every_second(self):
        """The first release wrote it, while its archive's volume dropped out and came back."""
        fixture = TESTS / "data/store-v1-renumbered"
        for second, value in json.loads((fixture / "expected.json").read_text()).items():
            target = () if second == "newest" else ("--to", second)
            self.assertEqual(self.space.ask(self.space.restored(f"file://{fixture / 'store'}", *target), "GET", "n"), value)


class Usage(Case):
    def refusal(self, *words, **env):
        return aofctl(*words, code=2, env=without_cloud_settings() | env, cwd=self.space.folder()).stderr.decode()

    def test_what_looks_like_a_url_is_never_a_folders_name(self):
        for url in ("gs://bucket/x", "https://bucket.example/x", "file://relative/path", "s3://", "s3:/bucket/x", "s3://bucket//x", "s3://bucket/../x"):
            self.refusal("backup", SAMPLES / "redis-7.0", url)
        self.assertEqual(aofd_refusal(self.space.folder(), "--archive", self.space.path(), "--store", self.space.path())[0], 2)

    def test_a_stores_folder_is_not_called_empty(self):
        self.assertIn("name it as file://", self.refusal("inspect", FIXTURE / "plain"))

    def test_recover_takes_no_database_in_its_url(self):
        self.assertIn("cannot name a database", self.refusal("recover", SAMPLES / "redis-7.0", "--into", "redis://127.0.0.1:1/3", "--match", "*"))

    def test_a_verb_that_changes_files_says_why_it_takes_no_store(self):
        for verb in ("repair", "rewrite", "upgrade"):
            self.assertIn("cannot be a store", self.refusal(verb, "s3://bucket/x"))

    def test_encryption_is_not_silently_left_out(self):
        key = Key(self.space)
        self.assertIn("only a store is encrypted", self.refusal("backup", SAMPLES / "redis-7.0", self.space.path(), *key.writing))
        self.assertIn("--encrypt-to needs --store", aofd_refusal(self.space.folder(), "--archive", self.space.path(), *key.writing)[1])

    def test_a_secret_in_the_wrong_place_is_not_printed(self):
        secret = Key(self.space).file.read_text().split()[-1]
        store = FolderStore(self.space).url
        said = (self.refusal("backup", SAMPLES / "redis-7.0", store, "--encrypt-to", secret) + self.refusal("check", store, "--identity", secret)
                + self.refusal("inspect", "s3://id:hunter2@bucket/x") + self.refusal("inspect", "s3://bucket/x", AWS_ENDPOINT_URL="ftp://a:hunter2@b"))
        (config := self.space.path()).write_text(secret)
        said += aofd_refusal("--config", config)[1] + self.refusal("cat", store, secret)
        for options in ((), ("--json",)):
            done = aofctl("inspect", store, secret, *options, code=5)
            said += (done.stdout + done.stderr).decode()
        self.assertEqual((secret[16:] in said.upper(), "hunter2" in said), (False, False))

    def test_a_key_is_read_as_people_save_it_and_from_a_pipe(self):
        key, store = Key(self.space), FolderStore(self.space)
        aofctl("backup", SAMPLES / "redis-7.0", store.url, *key.writing)
        text = key.file.read_text()
        for content in (text.replace("\n", "\r\n").encode("utf-16"), text.encode("utf-8-sig"), f"Public key: {key.public}\n  {text.split()[-1]}".encode()):
            subprocess.run([BIN / "aofctl", "check", store.url, "--identity", "/dev/stdin"], input=content, capture_output=True, check=True)
        key.file.write_text(key.public)
        self.assertIn("is a public key", self.refusal("check", store.url, *key.reading))
