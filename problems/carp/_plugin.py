"""Arc routing on the command line. Nothing heavy is imported until it is needed."""

from jaxperm import Option, Plugin

from .._shared._deferred import checker_reader, deferred

PLUGIN = Plugin(
    summary="Serve streets by trips of least cost and makespan",
    files="a CARP benchmark file (.dat), or a list of streets in CSV",
    presets=("default", "paper", "mo1", "mo2", "mo3", "mo4", "mo5", "mo6"),
    recognises=r"(?im)^[ \t]*+(aristas_req|edges_req|required edges)\s*+:|\bcost\b.{0,80}\bdemand\b",
    read=deferred(__package__, "._problem", "CARP.read"),
    read_checker=checker_reader(__package__, "._readers"),
    options=(
        Option("capacity", "the most demand on one trip; a list of streets needs this", float, "Q"),
        Option("depot", "where trips start and end; a list of streets needs this", str, "ID"),
    ),
    generate=deferred(__package__, "._generator", "write_random"),
    ending=".dat",
    generate_options=(
        Option("vertices", "the number of junctions", int, "N", default=50),
        Option("required", "the share of streets that need service", float, "SHARE", default=0.8),
        Option("capacity", "for demands from 1 to 20", int, "Q", default=100),
    ),
)
