"""rdb_conversions.py AOFCTL FOLDER: each RDB that a server at hand loads must hold the same data after each conversion."""

import shutil
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from support.dataset import everything_in
from support.programs import ServerError, Workspace, every_server, release_of


def data_in(space: Workspace, program: str, file: Path) -> dict[object, object] | None:
    """None if that server refuses the file."""
    is_rdb = file.suffix == ".rdb"
    shutil.copy(file, (folder := space.folder()) / ("dump.rdb" if is_rdb else "appendonly.aof"))
    try:
        return everything_in(space.server(folder, "--appendonly", "no" if is_rdb else "yes", program=program))
    except ServerError:
        return None


def outcomes(aofctl: str, file: Path) -> list[str]:
    with Workspace() as space:
        loaded = (data_in(space, program, file) for program in every_server())
        expected = next((data for data in loaded if data is not None), None)
        if expected is None:
            return ["not loaded by any server"]
        found = []
        for target, judge in [("redis-5.0", "redis-server"), *((release_of(program), program) for program in every_server())]:
            for out in (space.folder() / "dump.rdb", space.folder() / "appendonly.aof"):
                done = subprocess.run([aofctl, "export", file, out, "--target", target], capture_output=True)
                if done.returncode == 4 and b"would lose data" in done.stderr:
                    found.append("refused")
                else:
                    found.append("same" if done.returncode == 0 and data_in(space, judge, out) == expected else f"WRONG: {file.name} as {out.name} for {target}")
        return found


def main(aofctl: str, folder: Path) -> int:
    found = [outcome for file in sorted(folder.glob("*.rdb")) for outcome in outcomes(aofctl, file)]
    print(*(f"{found.count(outcome)} {outcome}" for outcome in sorted(set(found))), sep="\n")
    return 1 if "same" not in found or any(outcome.startswith("WRONG") for outcome in found) else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], Path(sys.argv[2])))
