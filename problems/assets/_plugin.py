"""Asset protection on the command line. Nothing heavy is imported until it is needed."""

from pathlib import Path

from jaxperm import Option, Plugin

from .._shared._deferred import checker_reader, deferred, plan_formats

PLUGIN = Plugin(
    summary="Reroute vehicles that protect assets from a wildfire",
    files="a JSON file, a workbook, a CSV table of the assets, or a folder of tables",
    presets=("default", "paper", "exact"),
    recognises=r"(?i)\b(requirement|capability)",
    read=deferred(__package__, "._problem", "Assets.read"),
    read_checker=checker_reader(__package__, "._reader"),
    options=(
        *(
            Option(name, f"the table of {what}, if it is not {name}.csv beside the assets", Path, "FILE.csv")
            for name, what in (("vehicles", "vehicles"), ("depots", "depots"), ("travel", "travel times"))
        ),
        Option("start", "when the vehicles can leave, as the windows give times (default: 0)", str, "TIME"),
    ),
    plan_formats=plan_formats(__package__, has_map=True),
    generate=deferred(__package__, "._generator", "write_random"),
    generate_options=(
        Option("assets", "the number of assets", int, "N", default=30),
        Option("vehicles", "the number of vehicles; by default two more than a quarter of N", int, "V"),
        Option("breakdowns", "how many of them break down", int, "B", default=1),
        Option("shift", "by how many hours a change of wind moves a window at most", float, "H", default=0.0),
        Option("closed_roads", "how many roads of the old routes close", int, "R", default=0),
    ),
)
