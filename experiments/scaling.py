"""Throughput and peak memory against population and instance size, and the time of each kernel.

It runs on whatever device JAX finds, prints tables, and draws scaling.png in the folder.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from experiments._machine import describe, table_head, table_row
from jaxperm._hardware._cores import usable_cores

_PLAIN, _MILLION = "2 objectives", 10**6
_HARD_FRONTS = [
    f"{count} objectives{shape}" for count in (2, 3) for shape in ("", ", one front", ", a front each")
]
_SIZES = {"firefighter": [1000, 10_000, 100_000], "evrp": [100, 1000, 10_000], "maintenance": [20, 200, 2000]}
_STAGES = "selection", "crossover", "mutation", "local search", "evaluation", "ranking", "archive"
_SECTIONS = "populations", "sizes", "million", "cores", "kernels"


class Point(NamedTuple):
    workload: str
    size: int
    population: int | None
    """None for the preset's own."""


class Bench(NamedTuple):
    folder: Path
    path: str

    def measured(
        self, point: Point, measure: str = "generations", cores: int | None = None, islands: int = 1
    ) -> dict[str, Any]:
        """Without the cache, so that start-up is that of a first run."""
        request = [measure, *point, self.path, *([islands] if islands > 1 else [])]
        kept = self.folder / f"{'-'.join(map(str, [*request, cores]))}.json"
        if not kept.exists():
            settings = {"JAXPERM_CACHE_DIR": "", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
            done = subprocess.run(
                [sys.executable, "-m", "experiments._scaling_point", json.dumps(request)],
                env=os.environ | settings,
                preexec_fn=(lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores]))
                if cores
                else None,
                capture_output=True,
                text=True,
            )
            if done.returncode:
                return {"refused": f"failed with code {done.returncode}: {done.stderr.strip()[-200:]!r}"}
            kept.write_text(done.stdout)
        return dict(json.loads(kept.read_text()))

    def table(self, points: list[Point]) -> dict[Point, dict[str, Any]]:
        table_head("Workload", "Size", "Population", "Start-up, s", "Generation, s", "Children/s", "Peak, GB")
        found = {}
        for point in points:
            if "refused" in (one := self.measured(point)):
                table_row(*point, one["refused"], "", "", "")
                continue
            found[point] = one | {
                "rate": one["population"] / one["seconds"],
                "gigabytes": one["peak_bytes"] / 1e9,
            }
            cells = "{population:,} {start_up:.0f} {seconds:.3g} {rate:,.0f} {gigabytes:.2f}".format(
                **found[point]
            )
            table_row(point.workload, f"{point.size:,}", *cells.split())
        return found

    def cores(self, points: list[Point]) -> None:
        table_head("Workload", "Size", "Population", "Islands", "One core, s", "All cores, s", "Ratio")
        for point, islands in [*((point, 1) for point in points), (points[0], usable_cores())]:
            one, every = (self.measured(point, "steadily", cores, islands) for cores in (1, None))
            if "refused" not in one | every:
                ratio = every["population"] / every["seconds"] / (one["population"] / one["seconds"])
                times = (f"{run['seconds']:.3g}" for run in (one, every))
                sizes = f"{point.size:,}", f"{every['population']:,}", islands
                table_row(point.workload, *sizes, *times, f"{ratio:.2f}")

    def kernels(self, points: list[Point]) -> None:
        table_head("Workload, ms on one device", *map(str.capitalize, _STAGES))
        for point in points:
            found = self.measured(point, "kernels")
            cells = (f"{1000 * found[stage]:,.2f}" if stage in found else "" for stage in _STAGES)
            table_row(f"{point.workload}, {point.population:,} of size {point.size:,}", *cells)


def _draw(curves: dict[str, dict[Point, dict[str, Any]]], path: Path) -> None:
    figure = Figure(figsize=(10, 3.6 * len(curves)), layout="constrained")
    for axes, (across, found) in zip(
        figure.subplots(len(curves), 2, squeeze=False), curves.items(), strict=True
    ):
        for ax, name, label in zip(
            axes, ("rate", "gigabytes"), ("children per second", "peak memory, GB"), strict=True
        ):
            for workload in dict.fromkeys(point.workload for point in found):
                own = [point for point in found if point.workload == workload]
                ax.loglog(
                    [getattr(point, across) for point in own],
                    [found[point][name] for point in own],
                    "o-",
                    label=workload,
                )
            ax.set(xlabel=across, ylabel=label)
            ax.grid(alpha=0.3)
        axes[1].set(yscale="linear", ylim=(0, None))
        axes[1].legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps each measurement; a rerun does what is missing")
    parser.add_argument("--sections", nargs="+", choices=_SECTIONS, default=_SECTIONS)
    parser.add_argument("--batching", choices=["auto", "native", "vmap"], default="auto")
    parser.add_argument("--largest", type=int, default=_MILLION, help="population of the built-in problems")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    bench, curves = Bench(options.folder, options.batching), {}
    populations = [10**power for power in range(2, 7)]
    typical = [Point(_PLAIN, 100, 10**5), *(Point(name, sizes[0], 1000) for name, sizes in _SIZES.items())]
    print(describe())
    for section in options.sections:
        print(f"\n{section.capitalize()}\n")
        if section == "populations":
            built_in = [
                Point(name, sizes[0], count)
                for name, sizes in _SIZES.items()
                for count in populations
                if count <= options.largest
            ]
            curves["population"] = bench.table(
                [*(Point(_PLAIN, 100, count) for count in populations), *built_in]
            )
        elif section == "sizes":
            curves["size"] = bench.table(
                [Point(name, size, None) for name, sizes in _SIZES.items() for size in sizes]
            )
        elif section == "million":
            bench.table([Point(workload, 100, _MILLION) for workload in _HARD_FRONTS])
        elif section == "cores":
            bench.cores([typical[0], Point("evrp", 1000, None)])
        else:
            bench.kernels(typical)
    if curves:
        _draw(curves, options.folder / "scaling.png")


if __name__ == "__main__":
    main()
