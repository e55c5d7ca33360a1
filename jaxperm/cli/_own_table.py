"""The plan of a user's own problem as a table, with a row for each node."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxperm._files.csv_writing import csv_of, unguarded
from jaxperm._files.sources import Source
from jaxperm._files.tables import Row
from jaxperm._files.text import plain_name
from jaxperm._model._result import Solution
from jaxperm._model._space import Space, node_count
from jaxperm._model._validation import given_sequence


def _columns(space: Space) -> list[str]:
    needed = {"list": space.lists, "position": True, "node": True, "mode": space.modes}
    return [name for name, is_needed in needed.items() if is_needed]


def table_text(solution: Solution, problem: Any) -> str:
    space, columns = problem.space, _columns(problem.space)
    usual = space.decode(given_sequence("the plan", problem, solution))
    name = "lists" if space.lists else "sequence"
    nodes, modes = _own_ids(solution.plan, name, usual[name]), usual.get("modes")
    nodes, modes = (nodes, modes) if space.lists else ([nodes], [modes])
    names = space.list_labels or range(len(nodes))
    rows = [
        {
            "list": _cell(names[number]),
            "position": at,
            "node": _cell(node),
            "mode": space.modes and modes[number][at],
        }
        for number, own in enumerate(nodes)
        for at, node in enumerate(own)
    ]
    return csv_of([columns, *([row[column] for column in columns] for row in rows)])


def _own_ids(plan: Mapping[str, Any], name: str, usual: list[Any]) -> Any:
    """A `decode` of the user's may name the nodes itself: under the usual key, its only one, or in text."""

    def shape(value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return None
        return [len(one) if isinstance(one, list | tuple) and name == "lists" else 0 for one in value]

    def is_text(value: Any) -> bool:
        return all(map(is_text, value)) if isinstance(value, list | tuple) else isinstance(value, str)

    alike = {key: value for key, value in plan.items() if shape(value) == shape(usual)}
    named = [value for value in alike.values() if len(plan) == 1 or (is_text(value) and not is_text(usual))]
    return alike.get(name, named[0] if len(named) == 1 else usual)


def _cell(label: Any) -> Any:
    return str(tuple(label)) if isinstance(label, tuple | list) else label


def read_table(path: Path, problem: Any) -> dict[str, Any]:
    space, columns = problem.space, _columns(problem.space)
    table = Source(path, "plan").table(columns)
    header, *rows = table.rows
    places = {plain_name(cell): at for at, cell in enumerate(header.cells)}
    for name in (name for name in columns if name not in places):
        raise table.error(header, f"there is no column `{name}`, which a plan needs")
    labels = space.labels or range(node_count(space))
    known = {str(_cell(label)).removesuffix(".0"): label for label in labels}
    numbers = {str(_cell(label)).removesuffix(".0"): at for at, label in enumerate(space.list_labels)}

    def named(row: Row, column: str, choices: dict[str, Any]) -> Any:
        if (name := unguarded(row.cells[places[column]]).removesuffix(".0")) not in choices:
            raise table.error(row, f"there is no {column} {name[:60]!r}")
        return choices[name]

    def whole(row: Row, name: str, count: int) -> int:
        value = table.number(row, places[name], f"`{name}`", 0, count - 1) if name in columns else 0.0
        if not value.is_integer():
            raise table.error(row, f"`{name}` must be a whole number, not {value:g}")
        return int(value)

    lists = defaultdict(list)
    for row in sorted(rows, key=lambda row: whole(row, "position", 2**31)):
        number = named(row, "list", numbers) if numbers else whole(row, "list", space.lists)
        lists[number].append((named(row, "node", known), whole(row, "mode", 2**15)))
    nodes, modes = ([[stop[part] for stop in lists[at]] for at in range(space.lists or 1)] for part in (0, 1))
    plan = {"lists": nodes, "modes": modes} if space.lists else {"sequence": nodes[0], "modes": modes[0]}
    sequence = given_sequence(str(path), problem, plan)
    return {"plan": problem.decode(sequence), "sequence": sequence.tolist()}
