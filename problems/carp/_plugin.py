"""Arc routing on the command line. Nothing heavy is imported until it is needed."""

from jaxperm import Option, Plugin

from .._shared._deferred import checker_reader, deferred, plan_formats
from ..routing._options import VEHICLES

PLUGIN = Plugin(
    summary="Serve streets by trips of least cost and makespan",
    files="a CARP or MCARP benchmark file, or streets in CSV, xlsx, GeoJSON or GraphML",
    presets=("default", "paper", "mo1", "mo2", "mo3", "mo4", "mo5", "mo6"),
    recognises=r"(?im)^[ \t]*+(aristas_req|edges_req|req_edges|required edges|arestas.req\w*)\s*+:"
    r"|\bcost\b.{0,80}\bdemand\b|LineString",
    read=deferred(__package__, "._problem", "CARP.read"),
    read_checker=checker_reader(__package__, "._readers"),
    options=(
        Option("capacity", "the most demand on one trip; a list of streets needs this", float, "Q"),
        Option("depot", "where trips start and end, or on a map LON,LAT; streets need this", str, "ID"),
        Option("demand", "the column of demands, such as length to serve every street", str, "COLUMN"),
        Option("dumping_cost", "what each trip costs besides its streets (default: the file's)", float, "C"),
        VEHICLES,
        Option("max_cost", "the most that one trip may cost", float, "C"),
        Option(
            "max_minutes",
            "the longest that one trip may take; streets need a duration or a speed",
            float,
            "M",
        ),
        Option("unreachable", "streets that no trip can serve: refuse or skip (default: refuse)", str, "HOW"),
        Option("id_column", "the column of your own ids for the streets", str, "COLUMN"),
        Option("tolerance", "on a map, line ends join across so many metres (default: 1)", float, "M"),
    ),
    plan_formats=plan_formats(__package__, has_map=True),
    generate=deferred(__package__, "._generator", "write_random"),
    ending=".dat",
    generate_options=(
        Option("vertices", "the number of junctions", int, "N", default=50),
        Option("required", "the share of streets that need service", float, "SHARE", default=0.8),
        Option("capacity", "for demands from 1 to 20", int, "Q", default=100),
    ),
)
