"""Evacuation on the command line. Nothing heavy is imported until it is needed."""

from pathlib import Path

from jaxperm import Option, Plugin

from .._shared._deferred import checker_reader, deferred, plan_formats

PLUGIN = Plugin(
    summary="Assign fleets to municipalities, so that everyone is evacuated soonest",
    files="a JSON file, a workbook, a CSV table of the municipalities, or a folder of tables",
    presets=("default", "paper", "rounding", "exact"),
    recognises=r'(?i)refuge.time|"municipalities"\s*:',
    read=deferred(__package__, "._problem", "Evacuation.read"),
    read_checker=checker_reader(__package__, "._reader"),
    options=(
        Option("fleets", "the table of fleets, if it is not fleets.csv beside FILE", Path, "FILE.csv"),
        Option("travel", "the table of travel times, if it is not travel.csv beside FILE", Path, "FILE.csv"),
    ),
    plan_formats=plan_formats(__package__),
    generate=deferred(__package__, "._generator", "write_random"),
    generate_options=(
        Option("municipalities", "the number of municipalities", int, "J", default=15),
        Option("fleets", "the number of fleets", int, "I", default=6),
        Option("vehicles", "the mean number of vehicles for each municipality", float, "N", default=5.0),
        Option("unreachable", "the share of pairs without a road", float, "SHARE", default=0.05),
    ),
)
