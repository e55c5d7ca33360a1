"""Electric vehicle routing on the command line. Nothing heavy is imported until it is needed."""

from pathlib import Path

from jaxperm import Option, Plugin

from .._shared._deferred import checker_reader, deferred, plan_formats
from ..routing._options import OF_A_TABLE, VEHICLES

PLUGIN = Plugin(
    summary="Visit customers with electric vehicles, which charge on the way",
    files="an .evrp file, or a table of customers and chargers in CSV or xlsx",
    presets=("default", "paper", "gms-co"),
    recognises=r"(?i)energy_capacity",
    read=deferred(__package__, "._problem", "EVRP.read"),
    read_checker=checker_reader(__package__, "._reader"),
    options=(
        *OF_A_TABLE,
        Option("chargers", "a table of chargers, if they are not among the customers", Path, "FILE.csv"),
        Option("battery", "the energy that a full one holds; a table needs this", float, "B"),
        Option("consumption", "the energy for one unit of distance (default: the file's, or 1)", float, "C"),
        VEHICLES,
    ),
    plan_formats=plan_formats(__package__, has_map=True),
    generate=deferred(__package__, "._generator", "write_random"),
    ending=".evrp",
    generate_options=(
        Option("customers", "the number of customers", int, "N", default=100),
        Option("capacity", "for demands from 1 to 20", int, "Q", default=100),
        Option("battery", "how far a full one goes, in a square of side 1,000", int, "B", default=700),
    ),
)
