"""The firefighter problem on the command line. JAX is not imported until an instance is read."""

from pathlib import Path

from jaxperm import Option, Plugin
from jaxperm._support._text import comma_list

from .._shared._deferred import checker_reader, deferred, plan_formats

PLUGIN = Plugin(
    summary="Defend vertices against a fire that spreads over a graph",
    files=".in, .gin or .sin, DIMACS, Matrix Market, or a table of edges, of neighbours or of 0 and 1",
    presets=("default", "paper"),
    recognises=r"(?i)\A\s*+(-?\d++ *+\r?\n\s*+){3}\S++\s++\d++ *+\r?\n|\bsource\W{1,4}target\b",
    read=deferred(__package__, "._problem", "Firefighter.read"),
    read_checker=checker_reader(__package__, "._readers", "firefighters"),
    options=(
        Option("firefighters", "how many vertices can be defended in each step", int, "D", required=True),
        Option("fires", "where the fire starts; all but .in, .gin and .sin need this", comma_list, "ID,ID"),
        Option("values", "a CSV table of vertex values, each column an objective", Path, "FILE"),
        Option("layout", "of a table, if that is in doubt: edges, adjacency or matrix", str, "KIND"),
    ),
    plan_formats=plan_formats(__package__),
    generate=deferred(__package__, "._generator", "write_random"),
    ending=".in",
    generate_options=(
        Option("vertices", "the number of vertices", int, "N", default=100),
        Option("edge_probability", "the chance of each edge (default: the paper's, or 2.5/N)", float, "P"),
        Option("fires", "how many vertices burn at the start (default: N/25)", int, "F"),
        Option("values", "the number of value columns", int, "K", default=2),
    ),
)
