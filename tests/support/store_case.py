"""What tests of a store share, whichever its back end."""

import json
import subprocess
import time
from pathlib import Path
from typing import Any

from support.case import Case
from support.programs import Daemon, Server, aofctl, wait_for
from support.stores import Store


class StoreCase(Case):
    store: Store

    def make_store(self) -> Store:
        raise NotImplementedError

    def setUp(self) -> None:
        super().setUp()
        self.store = self.make_store()

    def aofctl(self, *words: object, code: int | None = 0, **more_env: str) -> subprocess.CompletedProcess[bytes]:
        return aofctl(*words, code=code, env=self.store.env | more_env)

    def json(self, *words: object, code: int | None = 0) -> Any:
        return json.loads(self.aofctl(*words, "--json", code=code).stdout)

    def shipper(self, server: Server, *options: object, archive: Path | None = None, replica: bool = False, interval: str = "100ms") -> Daemon:
        source = ("--replicaof", server.url) if replica else (server.dir, "--redis", server.url)
        return self.space.daemon(*source, "--archive", archive or self.space.path(), "--store", self.store.url, "--store-interval", interval,
                                 *options, env=self.store.env)

    @staticmethod
    def ship(daemon: Daemon, primary: Server | None = None) -> None:
        """Waits until the store has all that was written so far."""
        daemon.catch_up(primary)
        now = time.time()
        wait_for(lambda: daemon.metric("store_last_success_timestamp_seconds") > now, "the store")

    def restored(self, *options: object) -> Path:
        self.aofctl("restore", self.store.url, copy := self.space.path(), *options)
        return copy

    def digest(self, *options: object) -> str:
        return self.space.digest(self.restored(*options))

    def seconds(self) -> list[int]:
        return [second for span in self.json("inspect", self.store.url)["restorable"] for second in range(span["from"], span["to"] + 1)]
