"""Writes what `--out` asks for: a whole result, or one plan in the format that its ending names."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from jaxperm._files.inputs import remember_input
from jaxperm._files.text import ending_of
from jaxperm._files.writing import require_writable, write_file
from jaxperm._running._plugins import plan_format
from jaxperm._support._errors import InputError, located

TABLES = ".csv", ".xlsx"


def holds_one_plan(options: Namespace, out: Path) -> bool:
    return plan_format(options.plugin, out) is not None or ending_of(out) in TABLES


def require_fresh(options: Namespace, *further_inputs: Path | None) -> None:
    """Before the instance is read, which may take long."""
    for given in (options.file, *further_inputs, *options.own.values()):
        if isinstance(given, Path):
            remember_input(given)
    for out in options.outs:
        require_writable(out)
        if out.name.lower().endswith(".xlsx.gz"):
            raise InputError(f"{out}: a workbook is compressed already, so leave out the .gz")
        if ending_of(out) == ".geojson" and not holds_one_plan(options, out):
            raise InputError(
                f"{out}: plans of this problem cannot be written as {ending_of(out)}. Give a .csv file"
            )


def require_fit(options: Namespace, problem: Any) -> None:
    """Once all inputs are known."""
    for out in options.outs:
        require_writable(out)
        if (kind := plan_format(options.plugin, out)) and kind.require:
            with located(str(out)):
                kind.require(problem)


def write_plan(options: Namespace, out: Path, plan: Any, problem: Any) -> None:
    """Takes a solution, or the path of a table that only the user's own problem can read."""
    if kind := plan_format(options.plugin, out):
        write_file(out, kind.write(plan, problem))
        return
    # It needs JAX, which checking a built-in problem does without.
    from jaxperm._plans._explanation import explained

    # A look for lists would take a search past its time, but a workbook's reasons are slow without them.
    explained(problem, plan, may_look=options.command != "solve" or ending_of(out) == ".xlsx").save(out)
