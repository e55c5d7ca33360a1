"""Solves each public instance under its default preset, and has `jaxperm check` judge the plans."""

import argparse
import contextlib
import io
import tempfile
from pathlib import Path

from jaxperm.cli import main as command

_FILES = {
    "assets": "assets/*.json",
    "carp": "carp/*/*",
    "cvrp": "cvrp/*.vrp",
    "evacuation": "evacuation/*.json",
    "evrp": "evrp/*/*.evrp",
    "firefighter": "firefighter/*/*",
    "maintenance": "maintenance/*.json",
}


def _fault(problem: str, path: Path, generations: int) -> str | None:
    instance = [problem, str(path), *(["--firefighters", "2"] if problem == "firefighter" else [])]
    said = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.redirect_stdout(said),
        contextlib.redirect_stderr(said),
    ):
        result = f"{scratch}/result.json"
        limit = ["--generations", str(generations)] if generations > 0 else []
        code = command(["solve", *instance, *limit, "--out", result]) or command(["check", *instance, result])
    return said.getvalue() if code else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds a folder for each problem")
    parser.add_argument("--generations", type=int, default=2, help="or 0 for the preset's own limits")
    parser.add_argument("--only", nargs="+", default=[""], help="how the paths within the folder start")
    options = parser.parse_args()
    faults = []
    for problem, pattern in _FILES.items():
        for path in sorted(options.folder.glob(pattern)):
            if (name := path.relative_to(options.folder).as_posix()).startswith(tuple(options.only)):
                faults.append(_fault(problem, path, options.generations))
                print(f"{name}: {faults[-1] or 'feasible'}", flush=True)
    print(f"{faults.count(None)} of {len(faults)} are feasible")


if __name__ == "__main__":
    main()
