"""What a larger population, a second core and set partitioning each buy in routing.

python -m experiments.routing_width FOLDER widths|cores|milp
"""

import argparse
import os
import tempfile
from pathlib import Path
from typing import Any

from experiments._machine import describe, solved, table_head, table_row
from experiments.public import Case, cases

_WIDTHS = 2, 8, 64
_INSTANCES = {
    "widths": ("X-n1001-k43", "Leuven1"),
    "cores": ("Ghent1", "K1_g-2"),
    "milp": ("egl-e4-C", "X-n351-k40"),
}


def _gap(case: Case, folder: Path, *options: Any, cores: int | None = None) -> str:
    problem, path, allowed = case.model, case.path(folder), os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        result = solved(problem, path, *(["--objectives", "cost"] if problem == "carp" else []), *options)
    finally:
        os.sched_setaffinity(0, allowed)
    return f"{result.front[0, 0] / case.reference - 1:.2%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the public files")
    parser.add_argument("table", choices=_INSTANCES)
    options = parser.parse_args()
    by_name = {case.name: case for case in cases() if case.model in ("cvrp", "carp")}
    with tempfile.TemporaryDirectory() as scratch:
        (config := Path(scratch, "milp.toml")).write_text("[repair]\nshare = 1\n")
        tables: dict[str, dict[str, tuple[list[Any], int | None]]] = {
            "widths": {str(width): (["--generations", 4, "--population", width], None) for width in _WIDTHS},
            "cores": {"One core, 100 s": (["--seconds", 100], 1), "Two cores, 60 s": (["--seconds", 60], 2)},
            "milp": {
                "Default": (["--seconds", 60], None),
                "With the MILP": (["--seconds", 60, "--config", config], None),
            },
        }
        columns = tables[options.table]
        print(f"{describe()}; whole commands, one seed\n")
        table_head("Instance", *columns)
        for name in _INSTANCES[options.table]:
            gaps = (
                _gap(by_name[name], options.folder, *flags, cores=cores) for flags, cores in columns.values()
            )
            table_row(name, *gaps)


if __name__ == "__main__":
    main()
