"""Evacuation on generated instances: the time and the lower bound that each preset reaches."""

import argparse
import tempfile
from pathlib import Path

from experiments._machine import describe, solved, timed_command

# The default preset without its worker.
_ALONE = "annealing"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=50)
    parser.add_argument("--municipalities", type=int, default=300)
    parser.add_argument("--instances", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--presets", nargs="+", default=["default", "exact", "rounding", "paper", _ALONE])
    options = parser.parse_args()
    print(f"{describe('cvxpy', 'highspy')}\n\n| Seed | {' | '.join(options.presets)} |")
    print("| --- " * (1 + len(options.presets)) + "|")
    with tempfile.TemporaryDirectory() as scratch:
        path, plain = Path(scratch) / "region.json", Path(scratch) / "plain.toml"
        plain.write_text("repair = false\n")
        for seed in range(options.instances):
            size = "--fleets", options.fleets, "--municipalities", options.municipalities
            timed_command("generate", "evacuation", *size, "--seed", seed, "--out", path)
            cells = []
            for preset in options.presets:
                choice = ("--config", plain) if preset == _ALONE else ("--preset", preset)
                result = solved("evacuation", path, "--seconds", options.seconds, *choice)
                state = (
                    f"proven in {result.seconds:.0f} s" if result.optimal else f"bound {result.lower_bound}"
                )
                cells.append(f"{result.best.objectives['time']} ({state})")
            print(f"| {seed} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
