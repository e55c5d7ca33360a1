"""The gaps on classic problems that have nothing but `evaluate`, with OR-Tools and LKH beside the tours.

python -m experiments.classics FOLDER [NAME ...]
"""

import argparse
import csv
import statistics
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from experiments._machine import describe, in_an_empty_cache, table_head, table_row

_PEERS = ("OR-Tools", "LKH")
_PATIENCE = 3


def _peer(name: str, path: Path, best: float, seconds: float) -> str:
    command = [
        sys.executable,
        "-P",
        str(Path(__file__).with_name("_tour_peers.py")),
        name,
        str(path),
        str(seconds),
    ]
    try:
        done = subprocess.run(command, capture_output=True, check=True, timeout=_PATIENCE * seconds)
    except subprocess.TimeoutExpired:
        return f"no tour in {_PATIENCE * seconds:g} s"
    length, taken = map(float, done.stdout.split()[-2:])
    return f"{100 * (length / best - 1):.2f} in {taken:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds cases.csv, the files, the models and their run.py")
    parser.add_argument("names", nargs="*", default=[""], help="parts of the files' paths")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args()
    print(f"{describe('ortools', 'elkai')}; {options.seconds:g} s; percent above the best known\n")
    table_head("Model", "File", "Each seed", "Mean", *_PEERS)
    for case in csv.DictReader((options.folder / "cases.csv").read_text().splitlines()):
        if not any(name in case["path"] for name in options.names):
            continue
        script = [options.folder / "run.py", case["path"], "--seconds", options.seconds]
        path = options.folder / case["path"]
        lines = (in_an_empty_cache(*script, "--seed", 1 + seed) for seed in range(options.seeds))
        gaps = [float(line.split()[-1].removesuffix("%").replace("infeasible", "inf")) for line in lines]
        peer = partial(_peer, path=path, best=float(case["best"] or 0), seconds=options.seconds)
        with ThreadPoolExecutor(len(_PEERS)) as pool:
            peers = list(pool.map(peer, _PEERS)) if case["model"] == "TSP" else [""] * len(_PEERS)
        table_row(
            case["model"],
            path.name,
            ", ".join(f"{gap:.2f}" for gap in gaps),
            f"{statistics.fmean(gaps):.2f}",
            *peers,
        )


if __name__ == "__main__":
    main()
