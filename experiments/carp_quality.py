"""The default preset on arc routing benchmarks, by whole commands."""

import argparse
import resource
import statistics
from pathlib import Path

from experiments._machine import describe, solved
from experiments._references import reference_values


def _gdb(folder: Path) -> None:
    bounds = {path: value for path, value, _ in reference_values(folder, "carp", "makespan")}
    optima = {path: value for path, value, _ in reference_values(folder, "carp", "cost") if path in bounds}
    hits = []
    for path, optimum in optima.items():
        cost, makespan = solved("carp", path, "--seconds", 20).front.min(axis=0)
        hits.append((cost == optimum, makespan == bounds[path]))
        print(
            f"{path.stem}: cost {cost:.0f} of {optimum}, makespan {makespan:.0f} of {bounds[path]}",
            flush=True,
        )
    costs, makespans = map(sum, zip(*hits, strict=True))
    print(f"of {len(hits)}: optimal cost {costs}, makespan bound {makespans}")


def _cost_alone(folder: Path, groups: tuple[str, ...], source_starts: str) -> None:
    print("| Instance | Seconds | jaxperm | Reference | Gap |\n| --- | --- | --- | --- | --- |")
    gaps = []
    for path, reference, source in reference_values(folder, "carp", "cost"):
        if path.parent.name in groups and source.startswith(source_starts):
            seconds = 120 if path.stem.startswith("K") else 60
            cost = solved("carp", path, "--objectives", "cost", "--seconds", seconds).best.objectives["cost"]
            gaps.append(cost / reference - 1)
            print(f"| {path.stem} | {seconds} | {cost:,} | {reference:,} | {gaps[-1]:+.2%} |", flush=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    print(f"mean gap {statistics.mean(gaps):+.2%}; most memory {peak:.1f} GiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds carp/ and reference.csv")
    parser.add_argument("set", choices=["gdb", "medium", "large"])
    options = parser.parse_args()
    print(describe())
    if options.set == "gdb":
        _gdb(options.folder)
    elif options.set == "medium":
        _cost_alone(options.folder, ("val", "egl"), "HGS-CARP")
    else:
        _cost_alone(options.folder, ("large",), "MADCoM")


if __name__ == "__main__":
    main()
