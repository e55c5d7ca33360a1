"""The options that routing problems share on the command line."""

from pathlib import Path

from jaxperm import Option

VEHICLES = Option("vehicles", "the most routes that a plan may have", int, "K")
OF_A_TABLE = (
    Option("capacity", "the most demand on one route; a table with demands needs this", float, "Q"),
    Option("depot", "the id of the depot, if the table does not mark it", str, "ID"),
    Option("distances", "a table of road distances between the places of a table", Path, "FILE.csv"),
)
