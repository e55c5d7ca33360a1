"""Compares the working tree with a commit on further spellings and kinds of `evaluate`.

python -m experiments.own_problems COMMIT [MODEL ...]
"""

import argparse
import json
import statistics
import tempfile
from pathlib import Path

from experiments import _own_models
from experiments._machine import describe, in_an_empty_cache, table_head, table_row
from experiments.compare import installed


def _cost(side: Path, name: str, seconds: float, seeds: int) -> tuple[float, str]:
    """And what was found."""
    script = "-P", _own_models.__file__, name, seconds
    lines = (in_an_empty_cache(*script, 1 + seed, PYTHONPATH=str(side / "site")) for seed in range(seeds))
    runs = list(map(json.loads, lines))
    return statistics.fmean(run["cost"] for run in runs), runs[0]["found"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument(
        "models", nargs="*", metavar="MODEL", help=f"by default all: {', '.join(_own_models.MODELS)}"
    )
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--seeds", type=int, default=1, help="the costs are their means")
    options = parser.parse_args()
    if unknown := set(options.models) - set(_own_models.MODELS):
        parser.error(f"unknown models: {unknown}")
    print(f"{describe()}; {options.seconds:g} s each, in turn\n")
    with tempfile.TemporaryDirectory() as scratch:
        sides = installed(options.commit, Path(scratch, "commit")), installed(None, Path(scratch, "tree"))
        table_head("Model", "Found", f"Cost at {options.commit}", "Cost now", "Change")
        for name in options.models or _own_models.MODELS:
            (old, _), (new, found) = (_cost(side, name, options.seconds, options.seeds) for side in sides)
            costs = (f"{cost:,.{2 * (cost < 100)}f}" for cost in (old, new))
            table_row(name.replace("_", " "), found, *costs, f"{100 * (new / old - 1):+.2f}%")


if __name__ == "__main__":
    main()
