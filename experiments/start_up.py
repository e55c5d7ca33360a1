"""How soon whole commands answer, in the working tree and perhaps in a commit. The sides take turns.

python -m experiments.start_up [PART ...] [--beside COMMIT]
"""

import argparse
import statistics
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from experiments._machine import describe, table_head, table_row, timed_command, timed_python
from experiments.compare import CASES, ROOT, installed
from jaxperm import Result
from jaxperm._running._plugins import load_plugin, plugin_names
from jaxperm._support._text import named_numbers

_NEARBY = 1.06
_OPTIONS = {"firefighter": ("--firefighters", 4)}
_HURRIED = {"carp": 600, "cvrp": 1000, "evrp": 1000, "firefighter": 1000}


class Side:
    def __init__(self, folder: Path) -> None:
        self._folder, self.cache = folder, folder / "cache"

    def run(self, *arguments: Any) -> float:
        """The wall time of `python ARGUMENTS`."""
        places = {"PYTHONPATH": str(self._folder / "site"), "JAXPERM_CACHE_DIR": str(self.cache)}
        return timed_python("-P", *arguments, **places)

    def solve(self, problem: str, file: Path, *flags: Any) -> float:
        return self.run("-m", "jaxperm", "solve", problem, file, *_OPTIONS.get(problem, ()), *flags)

    @contextmanager
    def afresh(self) -> Iterator[None]:
        with tempfile.TemporaryDirectory() as cache:
            self.cache = Path(cache)
            yield


def generated(problem: str, folder: Path, size: int | None = None, seed: int = 0) -> Path:
    plugin = load_plugin(problem)
    option, file = plugin.generate_options[0], folder / f"{problem}-{size}-{seed}{plugin.ending}"
    timed_command(
        "generate", problem, f"--{option.name}", size or option.default, "--seed", seed, "--out", file
    )
    return file


def _side_by_side(seconds: Iterable[float]) -> str:
    return " → ".join(f"{own:.1f}" for own in seconds)


def first_generations(sides: Sequence[Side], folder: Path, repeats: int) -> None:
    table_head("Problem", "Empty cache, s", "Filled cache, s", "Nearby instance, s")
    for problem in plugin_names():
        size = round(_NEARBY * load_plugin(problem).generate_options[0].default)
        files = [generated(problem, folder)] * 2 + [generated(problem, folder, size, seed=1)]
        timings: list[list[list[float]]] = [[] for _ in sides]
        for _ in range(repeats):
            for side, own in zip(sides, timings, strict=True):
                with side.afresh():
                    own.append([side.solve(problem, file, "--generations", 1) for file in files])
        medians = (map(statistics.median, zip(*own, strict=True)) for own in timings)
        table_row(problem, *map(_side_by_side, zip(*medians, strict=True)))


def readme(sides: Sequence[Side], folder: Path, repeats: int) -> None:
    def cold(side: Side) -> float:
        with side.afresh():
            return side.run(ROOT / "examples" / "tsp.py")

    timings = zip(*([cold(side) for side in sides] for _ in range(2 * repeats + 1)), strict=True)
    print(f"The README's tour, cold: {_side_by_side(map(statistics.median, timings))} s")


def in_a_hurry(sides: Sequence[Side], folder: Path, repeats: int) -> None:
    table_head("Problem", "Size", "`--seconds 3`, cold", "Generations", "Feasible")
    for problem, size in _HURRIED.items():
        file, out, timings = generated(problem, folder, size), folder / "result.json", []
        for side in sides:
            with side.afresh():
                timings.append(side.solve(problem, file, "--seconds", 3, "--out", out))
        result = Result.load(out)
        table_row(problem, size, _side_by_side(timings), result.generations, result.feasible)


def after_a_minute(sides: Sequence[Side], folder: Path, repeats: int) -> None:
    table_head("Problem", "The best of each objective after `--seconds 60`, cold")
    for problem, case in CASES.items():
        file, out, found = folder / f"{problem}{load_plugin(problem).ending}", folder / "result.json", []
        timed_command("generate", problem, *case.generate.split(), "--out", file)
        for side in sides:
            with side.afresh():
                side.solve(problem, file, "--seconds", 60, "--out", out)
            result = Result.load(out)
            found.append(
                named_numbers(result.history[-1].best) + (", infeasible" if not result.feasible else "")
            )
        table_row(problem, " → ".join(found))


PARTS = {"minute": after_a_minute, "first": first_generations, "readme": readme, "hurry": in_a_hurry}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", metavar="COMMIT")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"by default all: {', '.join(PARTS)}")
    parser.add_argument("--repeats", type=int, default=3, help="for the medians of `first` and `readme`")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown parts: {unknown}")
    commits = [options.beside, None] if options.beside else [None]
    print(f"{' → '.join(commit or 'working tree' for commit in commits)}. {describe()}\n")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sides = [Side(installed(commit, folder / ("commit" if commit else "tree"))) for commit in commits]
        for part in options.parts or PARTS:
            PARTS[part](sides, folder, options.repeats)


if __name__ == "__main__":
    main()
