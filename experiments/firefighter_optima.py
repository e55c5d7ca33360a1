"""How often the default preset reaches the proven optimum, on the graphs of Blum et al."""

import argparse
import csv
import random
import statistics
import tempfile
import time
from pathlib import Path

from experiments._machine import describe, solved, table_head, table_row
from jaxperm import Result


def _until_optimal(graph: Path, row: dict[str, str], seconds: float) -> tuple[Result, float]:
    with tempfile.TemporaryDirectory() as scratch:
        (settings := Path(scratch, "stop.toml")).write_text(f"[stop]\ntarget = {row['saved']}\n")
        flags = "--firefighters", row["firefighters"], "--seconds", seconds, "--config", settings
        start = time.perf_counter()
        return solved("firefighter", graph, *flags), time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds bbgrl/ and bbgrl-values.csv")
    parser.add_argument(
        "--rows", type=int, default=40, help="drawn from the optimal ones with 2 to 5 firefighters"
    )
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0, help="for drawing the rows")
    options = parser.parse_args()
    with (options.folder / "bbgrl-values.csv").open() as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if row["status"] == "OPTIMAL" and 2 <= int(row["firefighters"]) <= 5
        ]
    rows = random.Random(options.seed).sample(rows, min(options.rows, len(rows)))
    print(describe())
    margins, wall_times = [], []
    for row in rows:
        result, seconds = _until_optimal(options.folder / "bbgrl" / row["instance"], row, options.seconds)
        saved = result.best.objectives["saved"]
        margins.append(saved - int(row["saved"]))
        wall_times.append(seconds)
        case = f"{row['instance']}, {row['firefighters']} firefighters"
        print(f"{case}: {saved} of {row['saved']} after {seconds:.1f} s", flush=True)
    table_head("Cases", "At the optimum", "Below it", "Median command, s", "Longest command, s")
    times = (f"{seconds:.1f}" for seconds in (statistics.median(wall_times), max(wall_times)))
    table_row(len(rows), margins.count(0), sum(margin < 0 for margin in margins), *times)
    if max(margins) > 0:
        raise SystemExit("a plan saves more than a proven optimum")


if __name__ == "__main__":
    main()
