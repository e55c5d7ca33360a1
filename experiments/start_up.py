"""The wall time of a small solve, with an empty cache and then with a filled one."""

import os
import statistics
import tempfile
from importlib.resources import files

from experiments._machine import describe, timed_command

_REPEATS = 3


def main() -> None:
    samples = files("jaxperm.problems.firefighter") / "samples"
    solve = "solve", "firefighter", samples / "woods.in", "--firefighters", 2
    values = "--values", samples / "woods.values.csv"
    cases = {
        "default preset and limits, one objective": solve,
        "default preset, three objectives, 10 generations": (*solve, *values, "--generations", 10),
        "paper preset, three objectives, 250 generations": (*solve, *values, "--preset", "paper"),
    }
    print(f"{describe()}; median of {_REPEATS}\n\n| Run | Cold | Warm |\n| --- | --- | --- |")
    for name, arguments in cases.items():
        timings = []
        for _ in range(_REPEATS):
            with tempfile.TemporaryDirectory() as cache:
                environment = os.environ | {"JAXPERM_CACHE_DIR": cache}
                timings.append([timed_command(*arguments, environment=environment) for _ in ("cold", "warm")])
        cold, warm = map(statistics.median, zip(*timings, strict=True))
        print(f"| {name} | {cold:.1f} s | {warm:.1f} s |")


if __name__ == "__main__":
    main()
