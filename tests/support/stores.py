"""A store's objects as a test sees them, behind aofkit's back, and keys for it."""

import os
import subprocess
from pathlib import Path
from typing import Protocol

from support.programs import Workspace

ROOT = "aofkit-store-1/"


def without_cloud_settings() -> dict[str, str]:
    """So that no key, endpoint or proxy of whoever runs the tests is ever used."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("AWS_", "AZURE_", "IDENTITY_")) and not name.upper().endswith("_PROXY")}
    nowhere = "http://127.0.0.1:1"
    return kept | {"AWS_ENDPOINT_URL": nowhere, "AWS_EC2_METADATA_SERVICE_ENDPOINT": nowhere,
                   "AZURE_STORAGE_SERVICE_ENDPOINT": nowhere, "AZURE_AUTHORITY_HOST": nowhere, "AZURE_POD_IDENTITY_AUTHORITY_HOST": nowhere,
                   "AWS_CONFIG_FILE": "/nonexistent", "AWS_SHARED_CREDENTIALS_FILE": "/nonexistent"}


class Store(Protocol):
    url: str
    env: dict[str, str]

    def names(self) -> list[str]: ...
    def read(self, name: str) -> bytes: ...
    def write(self, name: str, content: bytes) -> None: ...
    def remove(self, name: str) -> None: ...
    def go_away(self) -> None: ...
    def come_back(self) -> None: ...


def objects(store: Store) -> dict[str, bytes]:
    return {name: store.read(name) for name in store.names()}


def pieces(store: Store, part: str = "") -> list[str]:
    return [name for name in store.names() if ".zst" in name and f"/{part}" in name]


def generations(store: Store) -> list[str]:
    return sorted({name.split("/")[1] for name in store.names()} - {"turns", "settings"})


class FolderStore:
    def __init__(self, space: Workspace, volume: Path | None = None) -> None:
        self.volume = volume or space.folder()
        self.folder = self.volume / "a store"
        self.url, self.env = f"file://{self.folder}", without_cloud_settings()

    def names(self) -> list[str]:
        return sorted(str((Path(folder) / name).relative_to(self.folder))
                      for folder, _, names in os.walk(self.folder) for name in names if not name.startswith(".partial"))

    def read(self, name: str) -> bytes:
        return (self.folder / name).read_bytes()

    def write(self, name: str, content: bytes) -> None:
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        # In one step, since a running aofd would mend an empty file.
        (partial := self.folder / ".partial-of-test").write_bytes(content)
        partial.replace(self.folder / name)

    def remove(self, name: str) -> None:
        (self.folder / name).unlink()

    def go_away(self) -> None:
        self.folder.rename(self.volume / "unmounted")

    def come_back(self) -> None:
        (self.volume / "unmounted").rename(self.folder)


class Key:
    """Made by Debian's age-keygen."""

    def __init__(self, space: Workspace) -> None:
        self.file = space.path()
        subprocess.run(["age-keygen", "-o", self.file], check=True, capture_output=True)
        self.public = subprocess.run(["age-keygen", "-y", self.file], check=True, capture_output=True, text=True).stdout.strip()
        self.writing, self.reading = ("--encrypt-to", self.public), ("--identity", self.file)
