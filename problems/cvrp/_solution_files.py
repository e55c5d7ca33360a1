"""CVRPLIB's .sol files, which leave out the depot and count the customers from 1."""

import re
import warnings
from pathlib import Path
from typing import Any

from jaxperm._files.text import content_lines, error_at, read_text
from jaxperm._support._text import Printed

from ._instance import Instance


def _depot_and_customers(instance: Instance) -> list[Any]:
    depot = instance.ids[instance.depot]
    return [depot, *(node for node in instance.ids if node != depot)]


def read_solution(path: Path, problem: Any) -> dict[str, Any]:
    ids, routes, claims = _depot_and_customers(problem._instance), [], {}
    lines = content_lines(path, read_text(path))
    for line, text in lines:
        if route := re.fullmatch(r"route\s*#?\s*[0-9]+\s*:((?:\s*[0-9]{1,9}\b)*)", text, re.I):
            customers = [int(word) for word in route[1].split()]
            for customer in (customer for customer in customers if not 0 < customer < len(ids)):
                raise error_at(
                    path, line, f"customers run from 1 to {len(ids) - 1}, so there is no {customer}"
                )
            routes.append([ids[customer] for customer in (0, *customers, 0)])
        elif cost := re.fullmatch(
            r"cost\s*:?\s*([0-9]{1,30}\.?[0-9]{0,30}(?:e[+-]?[0-9]{1,2})?)", text, re.I
        ):
            claims["distance"] = Printed(cost[1])
            if claims["distance"] % 1 and problem._instance.rounding not in (None, "EXACT_2D"):
                doubt = "the cost has decimals, but distances are rounded. Is --rounding none missing?"
                warnings.warn(str(error_at(path, line, doubt)), stacklevel=2)
        elif re.match(r"route|cost|[^a-z]", text, re.I):
            raise error_at(path, line, f"expected 'Route #1: 3 1 2' or 'Cost 123', found {text[:60]!r}")
    if not routes:
        raise error_at(path, lines[-1][0], "the file ends here, without a line like 'Route #1: 3 1 2'")
    return {"plan": {"routes": routes}, "objectives": claims}


def solution_text(solution: Any, problem: Any) -> str:
    numbers = {node: number for number, node in enumerate(_depot_and_customers(problem._instance))}
    lines = [
        f"Route #{at}: {' '.join(str(numbers[node]) for node in route[1:-1])}"
        for at, route in enumerate(solution.plan["routes"], 1)
    ]
    return "\n".join([*lines, f"Cost {solution.objectives['distance']}", ""])
