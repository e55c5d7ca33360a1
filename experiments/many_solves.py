"""The memory of one process after each of many solves of different sizes. Needs Linux."""

import argparse
import resource
from pathlib import Path

from experiments._machine import describe
from experiments._workloads import Placement
from jaxperm import NSGA2, Stop, solve


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solves", type=int, default=50)
    print(describe())
    for number in range(1, parser.parse_args().solves + 1):
        algorithm = NSGA2(population=32, crossovers=["ox"], mutations=["inversion"])
        solve(Placement(20 + number).optimising("first"), Stop(generations=2), algorithm=algorithm)
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        print(f"{number}: {pages * resource.getpagesize() / 1e6:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
