"""The static aofctl, in a root that holds nothing else. The check of the packages runs this, as root."""

import os
import shutil
import subprocess
from pathlib import Path

from support import store_case
from support.programs import whole_second
from support.s3 import BucketStore
from support.stores import Key


class BareRoot(store_case.StoreCase):
    def make_store(self):
        return BucketStore(self.space)

    def test_a_second_is_restored_from_the_bucket_and_a_private_key(self):
        root, key, server = Path(os.environ["AOFKIT_BARE_ROOT"]), Key(self.space), self.space.server()
        self.ship(daemon := self.shipper(server, *key.writing))
        server("SET", "k", "then")
        second, digest = whole_second(), server.digest()
        server("SET", "k", "later")
        self.ship(daemon)
        daemon.kill()
        shutil.copy(key.file, root / "key.txt")
        subprocess.run(["chroot", root, "/aofctl", "restore", self.store.url, "/restored", "--identity", "/key.txt", "--to", str(second)],
                       env=self.store.env, check=True)
        self.assertEqual(self.space.digest(root / "restored"), digest)
