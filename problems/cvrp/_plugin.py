"""Vehicle routing on the command line. Nothing heavy is imported until it is needed."""

from jaxperm import Option, PlanFormat, Plugin

from .._shared._deferred import checker_reader, deferred, plan_formats
from ..routing._options import OF_A_TABLE, VEHICLES

PLUGIN = Plugin(
    summary="Visit customers by routes of least distance",
    files="a CVRPLIB file (.vrp), or a table of customers in CSV or xlsx; solutions may also be .sol files",
    recognises=r"(?is)\A(?!.*energy_capacity).*demand_section",
    read=deferred(__package__, "._problem", "CVRP.read"),
    read_checker=checker_reader(__package__, "._reader"),
    options=(
        *OF_A_TABLE,
        Option("rounding", "of distances: none, nearest, up or down (default: the file's)", str, "HOW"),
        VEHICLES,
        Option("max_length", "the limit on a route's distance and service times together", float, "L"),
    ),
    generate=deferred(__package__, "._generator", "write_random"),
    ending=".vrp",
    generate_options=(
        Option("customers", "the number of customers", int, "N", default=100),
        Option("capacity", "for demands from 1 to 20", int, "Q", default=100),
    ),
    plan_formats=(
        PlanFormat(
            ".sol",
            deferred(__package__, "._solution_files", "read_solution"),
            deferred(__package__, "._solution_files", "solution_text"),
        ),
        *plan_formats(__package__, has_map=True),
    ),
)
