"""How often the default preset reaches the proven optimum, on the graphs of Blum et al."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

from experiments._machine import describe, solved, table_head, table_row
from experiments.public import Case, cases


def _until_optimal(case: Case, folder: Path) -> tuple[int, float]:
    """The vertices saved, and the seconds of the whole command."""
    with tempfile.TemporaryDirectory() as scratch:
        (settings := Path(scratch, "stop.toml")).write_text(f"[stop]\ntarget = {case.reference}\n")
        arguments = case.path(folder), *case.arguments, "--seconds", case.seconds, "--config", settings
        start = time.perf_counter()
        return solved("firefighter", *arguments).best.objectives["saved"], time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the public files")
    folder = parser.parse_args().folder
    print(describe())
    margins, wall_times = [], []
    for case in cases("firefighter"):
        saved, seconds = _until_optimal(case, folder)
        margins.append(saved - case.reference)
        wall_times.append(seconds)
        print(
            case.file, *case.arguments, f"saves {saved} of {case.reference:g} in {seconds:.1f} s", flush=True
        )
    table_head("Cases", "At the optimum", "Below it", "Median command, s", "Longest command, s")
    times = (f"{seconds:.1f}" for seconds in (statistics.median(wall_times), max(wall_times)))
    table_row(len(margins), margins.count(0), sum(margin < 0 for margin in margins), *times)
    if max(margins) > 0:
        raise SystemExit("a plan saves more than a proven optimum")


if __name__ == "__main__":
    main()
