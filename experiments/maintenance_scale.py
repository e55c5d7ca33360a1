"""Generated maintenance instances of the challenge's largest sizes, by whole commands."""

import resource
import tempfile
from pathlib import Path

from experiments._machine import describe, solved, table_head, table_row, timed_command

_LIKE_A_04 = ("--interventions", 706, "--periods", 365, "--exclusions", 1377, "--scenarios", 1)
_A_GIGABYTE = ("--interventions", 495, "--periods", 250, "--exclusions", 600, "--scenarios", 330)


def main() -> None:
    print(describe(), end="\n\n")
    table_head("Generated file", "Measured")
    with tempfile.TemporaryDirectory() as scratch:
        path, settings = Path(scratch) / "grid.json", Path(scratch) / "stop.toml"
        settings.write_text("[stop]\nfeasible = true\n")
        timed_command("generate", "maintenance", "--out", path, *_LIKE_A_04)
        result = solved("maintenance", path, "--seconds", 300, "--config", settings)
        outcome = f"{'a' if result.feasible else 'no'} feasible plan after {result.seconds:.0f} s"
        table_row("706 interventions, 365 periods, 1,377 exclusions", outcome)
        timed_command("generate", "maintenance", "--out", path, *_A_GIGABYTE)
        seconds = timed_command("check", "maintenance", path, path.with_suffix(".plan.txt"))
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024
        size = path.stat().st_size
        table_row(f"{size / 1e9:.2f} GB", f"read and checked in {seconds:.0f} s, within {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
