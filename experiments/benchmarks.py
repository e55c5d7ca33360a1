"""Measures the tables of docs/benchmarks.md and docs/speed.md, and writes them there and into the README."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from experiments._machine import describe
from experiments._pages import read_block, read_table, write_block

ROOT = Path(__file__).resolve().parents[1]
PAGE, README = ROOT / "docs" / "benchmarks.md", ROOT / "README.md"
_QUALITY = {
    "race": "race {folder} docs/race.png",
    "classics": "classics {folder}",
    "lists": "lists {folder} gaps",
    "list-partitioning": "lists {folder} partitioning MixedFleet",
    "projects": "lists {folder} projects",
    "list-peers": "lists {folder} peers",
    "list-growth": "lists {folder} growth --seconds 20",
    "planning-typo": "planning typo --seeds 2",
    "planning-noon": "planning noon",
    "planning-ranked": "planning ranked --seeds 1",
    "planning-minutes": "planning minutes --seeds 1",
    "own-evrp": "quality {folder} own-evrp X-n143 --seconds 30",
    "own-move": "own_move",
    "pymoo": "pymoo_comparison --seconds 5",
    "ranking": "ranking",
    "pyvrp": "pyvrp_comparison {folder}",
    "large-cvrp": "quality {folder} large-cvrp",
    "widths": "routing_width {folder} widths",
    "gdb": "quality {folder} gdb",
    "carp": "quality {folder} carp",
    "large-carp": "quality {folder} large-carp",
    "rules": "quality {folder} rules",
    "evrp": "quality {folder} evrp",
    "firefighter": "firefighter_optima {folder}",
    "large-fires": "large_fires --seconds 30",
    "maintenance": "quality {folder} maintenance",
    "maintenance-scale": "maintenance_scale",
    "assets": "asset_protection fronts {scratch} --assets 8 10",
    "evacuation": "evacuation --instances 2 --seconds 30 --presets default exact",
}
_SPEED = {"start-up": "start_up first --repeats 1", "big": "big", "scaling": "scaling {scratch}/study"}
TABLES, PAGES = _QUALITY | _SPEED, {PAGE: _QUALITY, ROOT / "docs" / "speed.md": _SPEED}


def _measured(name: str, folder: Path) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        script, *arguments = (word.format(scratch=scratch, folder=folder) for word in TABLES[name].split())
        done = subprocess.run(
            [sys.executable, "-m", f"experiments.{script}", *arguments],
            cwd=ROOT,
            env=os.environ | {"JAXPERM_CACHE_DIR": f"{scratch}/cache"},
            stdout=subprocess.PIPE,
            text=True,
        )
    print(done.stdout, flush=True)
    return "" if done.returncode else "\n".join(line for line in done.stdout.splitlines() if line[:1] == "|")


def headlines(page: Path) -> str:
    classics = read_table(page, "classics")
    tour = next(row for row in classics if row["File"].startswith("pr1002"))
    others = [float(row["jaxperm"].removesuffix("%")) for row in classics if row["Model"] != "TSP"]
    fleets = [row["As a `ListProblem`"] for row in read_table(page, "lists") if row["Model"] != "Machines"]
    fleet_gap = statistics.fmean(float(gap.removesuffix("%")) for gap in fleets if gap)
    routes, (fires,) = read_table(page, "pyvrp")[-1], read_table(page, "firefighter")
    large = next(row for row in read_table(page, "large-cvrp") if row["Instance"] == "Flanders1")
    carp, evrp, grid = (read_table(page, name)[-1]["Ratio"] for name in ("carp", "evrp", "maintenance"))
    speed = read_table(page, "pymoo")[2]["Times pymoo"].split()[0]
    above, optima = "gap to the best known", f"{fires['At the optimum']} of {fires['Cases']}"
    tours = f"OR-Tools: {tour['OR-Tools'].split()[0]}; LKH: {tour['LKH']}"
    pyvrp = f"PyVRP: {routes['PyVRP, equal processor time']}"
    rows = [
        ("Problem", "Seconds", "Measure", "jaxperm", "Peer"),
        ("---",) * 5,
        ("Your own fleets, scored stop by stop", "30", above, f"{fleet_gap:.2f}%", ""),
        ("A tour of 1,002 cities, from `evaluate`", "30", above, tour["jaxperm"], tours),
        ("Seven other models, from `evaluate`", "30", above, f"{statistics.fmean(others):.2f}%", ""),
        ("Vehicle routing, up to 1,000 customers", "30", above, routes["jaxperm"], pyvrp),
        (
            "Vehicle routing, 20,000 customers",
            large["Seconds"],
            above,
            f"{float(large['Ratio']) - 1:.2%}",
            "",
        ),
        ("Arc routing", "30", "cost over the peer's", carp, "HGS-CARP"),
        ("Electric routing", "15", "distance over the peer's", evrp, "the 2020 competition's winner"),
        ("Grid maintenance", "15", "risk over the best known", grid, ""),
        ("Firefighter", "10", "proven optima reached", optima, ""),
        ("NSGA-II", "5", "evaluations per second over the peer's", speed, "pymoo"),
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the files that experiments.fetch brings")
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"by default all: {', '.join(TABLES)}")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"unknown tables: {', '.join(sorted(unknown))}")
    machine = f"The machine: {describe('ortools', 'elkai', 'pyvrp', 'pymoo', 'moocore', 'highspy')}."
    chosen = {page: [name for name in own if name in (options.tables or own)] for page, own in PAGES.items()}
    for page, names in chosen.items():
        if 0 < len(names) < len(PAGES[page]) and read_block(page, "machine") != machine:
            parser.error(
                f"{page.name} is from another machine or other versions, so measure all of its tables"
            )
    failed = []
    for page, names in chosen.items():
        for name in names:
            if table := _measured(name, options.folder.resolve()):
                write_block(page, "machine", machine)
                write_block(page, name, table)
            else:
                failed.append(name)
    if failed:
        raise SystemExit(f"these tables failed, and still have their former figures: {' '.join(failed)}")
    write_block(README, "headlines", headlines(PAGE))


if __name__ == "__main__":
    main()
