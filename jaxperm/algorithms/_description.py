"""Says what a search does, and which of its settings it reads."""

from typing import Any

from jaxperm.algorithms._parameters import Annealing, Memetic, in_sweeps, settings_of
from jaxperm.algorithms._search import Search

_READ_BY_ALL = (
    "name",
    "population",
    "islands",
    "migrants",
    "migration_interval",
    "construction",
    "heuristics",
    "sweeps",
)


def description_of(search: Search) -> str:
    """A heading, and a line for each part."""
    problem, algorithm, _, method = search
    heading = f"{settings_that_ran(search)['algorithm']['name']}: {method.title}"
    if in_sweeps(algorithm):
        heading += ", in sweeps"
    members = f"{algorithm.population:,}"
    if algorithm.islands > 1:
        members += f" on each of {algorithm.islands:,} islands"
    parts = {
        "members": members,
        "score": method.evaluator.description(problem) if method.evaluator else "the problem's own functions",
        "start": ", ".join([algorithm.construction, *map(str, algorithm.heuristics)]),
        **method.parts(search),
    }
    return "\n".join([heading, *(f"  {role:<8} {words}" for role, words in parts.items())])


def unused_settings(search: Search) -> list[str]:
    if search.method.reads is None:
        return []
    return [
        name for name in settings_of(search.algorithm) if name not in (*_READ_BY_ALL, *search.method.reads)
    ]


def settings_that_ran(search: Search) -> dict[str, Any]:
    """The `algorithm`, and any of its settings that are `unused`."""
    settings = settings_of(search.algorithm)
    if unused := unused_settings(search):
        return {"algorithm": settings, "unused": unused}
    if settings["name"] == Memetic.name:
        # It had neither structure nor teamwork to use.
        del settings["structure"]
        settings["name"] = Annealing.name
    return {"algorithm": settings}
