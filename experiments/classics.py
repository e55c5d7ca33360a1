"""The gaps on classic problems that have nothing but `evaluate`, with OR-Tools and LKH beside the tours.

python -m experiments.classics FOLDER [NAME ...]
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from experiments._machine import describe, table_head, table_row
from experiments._peers import trace_of
from experiments._runs import mean_gap
from experiments.public import cases

_PEERS = ("OR-Tools", "LKH")


def _peer(name: str, path: Path, best: float, seconds: float) -> str:
    if not (trace := trace_of(name, path, seconds, best)):
        return f"no tour in {seconds:g} s"
    taken, length = trace[-1]
    return f"{length / best - 1:.2%} after {taken:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the public files")
    parser.add_argument("names", nargs="*", help="parts of the names of models or files")
    parser.add_argument("--seconds", type=float, default=30, help="a peer has twice as many, on one core")
    parser.add_argument("--seeds", type=int, default=1, help="the gaps are their means")
    options = parser.parse_args()
    print(f"{describe('ortools', 'elkai')}; {options.seconds:g} s; percent above the best known\n")
    table_head("Model", "File", "jaxperm", *_PEERS)
    for case in cases("classics", options.names):
        ours = mean_gap(case, options.folder, options.seconds, options.seeds)
        peer = partial(
            _peer, path=case.path(options.folder), best=case.reference, seconds=2 * options.seconds
        )
        with ThreadPoolExecutor(len(_PEERS)) as pool:
            peers = list(pool.map(peer, _PEERS)) if case.model == "TSP" else [""] * len(_PEERS)
        table_row(case.model, case.file, ours, *peers)


if __name__ == "__main__":
    main()
