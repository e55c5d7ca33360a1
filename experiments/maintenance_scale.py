"""Generated maintenance instances of the challenge's largest sizes, by whole commands."""

import resource
import tempfile
from pathlib import Path

from experiments._machine import describe, solved, timed_command

_LIKE_A_04 = ("--interventions", 706, "--periods", 365, "--exclusions", 1377, "--scenarios", 1)
_A_GIGABYTE = ("--interventions", 495, "--periods", 250, "--exclusions", 600, "--scenarios", 330)


def main() -> None:
    print(describe())
    with tempfile.TemporaryDirectory() as scratch:
        path, settings = Path(scratch) / "grid.json", Path(scratch) / "stop.toml"
        settings.write_text("[stop]\nfeasible = true\n")
        timed_command("generate", "maintenance", "--out", path, *_LIKE_A_04)
        result = solved("maintenance", path, "--seconds", 300, "--config", settings)
        print(f"like A_04: stop reason {result.stop_reason} after {result.seconds:.0f} s", flush=True)
        timed_command("generate", "maintenance", "--out", path, *_A_GIGABYTE)
        seconds = timed_command("check", "maintenance", path, path.with_suffix(".plan.txt"))
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024
        size = path.stat().st_size
        print(f"{size / 1e9:.2f} GB: read and checked in {seconds:.0f} s, within {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
