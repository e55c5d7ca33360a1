"""Electric vehicle routing on the command line. Nothing heavy is imported until it is needed."""

from jaxperm import Option, Plugin

from .._shared._deferred import checker_reader, deferred

PLUGIN = Plugin(
    summary="Visit customers with electric vehicles, which charge on the way",
    files="an .evrp file of the 2020 competition or of the later benchmark set",
    presets=("default", "paper"),
    recognises=r"(?i)energy_capacity",
    read=deferred(__package__, "._problem", "EVRP.read"),
    read_checker=checker_reader(__package__, "._reader"),
    generate=deferred(__package__, "._generator", "write_random"),
    ending=".evrp",
    generate_options=(
        Option("customers", "the number of customers", int, "N", default=100),
        Option("capacity", "for demands from 1 to 20", int, "Q", default=100),
        Option("battery", "how far a full one goes, in a square of side 1,000", int, "B", default=700),
    ),
)
