"""The gaps on classic problems that have nothing but `evaluate`, with OR-Tools and LKH beside the tours.

python -m experiments.classics FOLDER [NAME ...]
"""

import argparse
import csv
import statistics
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from experiments._machine import describe, in_an_empty_cache, table_head, table_row
from experiments._peers import trace_of

_PEERS = ("OR-Tools", "LKH")


def _peer(name: str, path: Path, best: float, seconds: float) -> str:
    if not (trace := trace_of(name, path, seconds)):
        return f"no tour in {2 * seconds:g} s"
    taken, length = trace[-1]
    return f"{length / best - 1:.2%} after {taken:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds cases.csv, the files, the models and their run.py")
    parser.add_argument("names", nargs="*", default=[""], help="parts of the files' paths")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--seeds", type=int, default=2, help="the gaps are their means")
    options = parser.parse_args()
    print(f"{describe('ortools', 'elkai')}; {options.seconds:g} s; percent above the best known\n")
    table_head("Model", "File", "jaxperm", *_PEERS)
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
        table_row(case["model"], path.name, f"{statistics.fmean(gaps):.2f}%", *peers)


if __name__ == "__main__":
    main()
