"""Solves each public instance under its default preset, and has `jaxperm check` judge the plans."""

import argparse
import contextlib
import io
import tempfile
from pathlib import Path

from experiments.public import Case, cases
from jaxperm._running._plugins import plugin_names
from jaxperm.cli import main as command


def _fault(case: Case, folder: Path, generations: int) -> str | None:
    instance = [case.model, str(case.path(folder)), *case.arguments]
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
    parser.add_argument("folder", type=Path, help="holds the public files")
    parser.add_argument("--generations", type=int, default=2, help="or 0 for the preset's own limits")
    parser.add_argument("--only", nargs="+", help="parts of the names of problems or files")
    options = parser.parse_args()
    faults = []
    for case in {
        case.file: case for case in cases(None, options.only) if case.model in plugin_names()
    }.values():
        faults.append(_fault(case, options.folder, options.generations))
        print(f"{case.file}: {faults[-1] or 'feasible'}", flush=True)
    print(f"{faults.count(None)} of {len(faults)} are feasible")


if __name__ == "__main__":
    main()
