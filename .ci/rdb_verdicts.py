"""rdb_verdicts.py AOFCTL FOLDER: holds each RDB file's verdict against FOLDER/expected.json."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any


def agrees(aofctl: str, file: Path, expected: dict[str, Any]) -> bool:
    report = json.loads(subprocess.run([aofctl, "check", "--json", file], capture_output=True).stdout)
    found = {"header": report["rdb_header"], "sound": report["ok"], "keys": report["rdb_keys"]}
    return all(found[field] == value for field, value in expected.items())


def main(aofctl: str, folder: Path) -> int:
    cases = json.loads((folder / "expected.json").read_text())
    wrong = [name for name, expected in cases.items() if not agrees(aofctl, folder / name, expected)]
    print(*wrong, f"{len(cases) - len(wrong)} passed, {len(wrong)} failed", sep="\n")
    return 1 if wrong or not cases else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], Path(sys.argv[2])))
