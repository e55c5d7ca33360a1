"""The `[instances]` of a study: groups of files, of generated instances, or of problems from Python."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jaxperm._files.toml import table_of
from jaxperm._running._plugins import Option, OwnCode, Plugin, load_plugin, problem_label
from jaxperm._study._best_known import BestKnown, best_known_in
from jaxperm._study._folder import holds_study
from jaxperm._study._settings import combinations, described_values, merged, nested
from jaxperm._support._errors import InputError, located, real_number, whole_number
from jaxperm._support._text import natural_order
from jaxperm.algorithms._problem import Problem

SHARED_BY_GROUPS = ("problem", "options", "best_known", "reference_point")
_KEYS = ("files", "generate", "seeds", "vary", *SHARED_BY_GROUPS)
_MOST_SEEDS = 10**5


@dataclass(frozen=True)
class Group:
    name: str
    place: str
    problem: str
    plugin: Plugin | None
    sources: Sequence[Path | int | Problem]
    """Files, or the seeds of the generator, or a problem that is given."""
    generate: dict[str, Any]
    options: dict[str, Any]
    best_known: BestKnown
    reference_point: dict[str, float]
    varied: dict[str, Any] = field(default_factory=dict)
    """A table with `vary` makes a group of its name for each combination of values."""


def seed_list(given: Any) -> list[int]:
    """A number stands for that many seeds, from 0."""
    if not isinstance(given, list | tuple | range):
        return list(range(whole_number("the number of seeds", given, 1, _MOST_SEEDS)))
    seeds = [whole_number("each seed", seed, 0, 2**63 - 1) for seed in given]
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError(f"`seeds` must list at least one seed, and each once, not {given!r:.60}")
    return seeds


def groups_in(study: dict[str, Any], origin: str, folder: Path, data: Path) -> list[Group]:
    given = study.get("instances")
    if not given:
        raise InputError(f'{origin}: there are no instances. Give them like instances = "*.dat"')
    is_one = not isinstance(given, Mapping) or any(
        key in given and not isinstance(given[key], Problem) for key in ("files", "generate", "vary")
    )
    shared = {key: study[key] for key in SHARED_BY_GROUPS if key in study}
    groups = []
    for name, entry in ({"instances": given} if is_one else given).items():
        with located(place := f"{origin}, [instances{'' if is_one else f'.{name}'}]"):
            if isinstance(entry, Problem):
                label, measures = type(entry).__name__.lower(), _measures(shared, folder)
                groups.append(Group(str(name), place, label, None, [entry], {}, {}, *measures))
            else:
                own = table_of("a group", entry, _KEYS) if isinstance(entry, Mapping) else {"files": entry}
                groups += _spelt_out(str(name), place, shared | own, folder, data)
    return groups


def _spelt_out(name: str, place: str, entry: dict[str, Any], folder: Path, data: Path) -> list[Group]:
    vary = table_of("`vary`", entry.get("vary", {}), ("generate", "options"))
    return [
        replace(
            _group(name, place, merged(entry, nested(combination)), folder, data),
            varied=described_values(combination),
        )
        for combination in combinations(vary)
    ]


def _measures(entry: dict[str, Any], folder: Path) -> tuple[BestKnown, dict[str, float]]:
    corner = table_of("`reference_point`", entry.get("reference_point", {}))
    point = {name: real_number(f"the reference point's {name}", value) for name, value in corner.items()}
    return best_known_in(entry.get("best_known", {}), folder), point


def _group(name: str, place: str, entry: dict[str, Any], folder: Path, data: Path) -> Group:
    if not isinstance(problem := entry.get("problem"), str):
        raise InputError('name the problem, like problem = "carp", or "tsp.py:TSP" for one of your own')
    plugin = load_plugin(problem, folder)
    if ("files" in entry) == ("generate" in entry):
        raise InputError("give either `files` or `generate`")
    if "files" in entry and "seeds" in entry:
        raise InputError(
            "`seeds` here are those of `generate`. The seeds of the runs go above the first table"
        )
    sources: Sequence[Path | int]
    if "files" in entry:
        sources, generate = _matches(entry["files"], data), {}
    elif not (plugin.random if isinstance(plugin, OwnCode) else plugin.generate):
        raise InputError(f"the problem {problem!r} has no generator")
    else:
        sources = seed_list(entry.get("seeds", 1))
        generate = _values("generate", entry["generate"], plugin.generate_options, plugin)
    options = _values("options", entry.get("options", {}), plugin.options, plugin)
    label = problem_label(problem)
    return Group(name, place, label, plugin, sources, generate, options, *_measures(entry, folder))


def _matches(patterns: Any, data: Path) -> list[Path]:
    found: dict[Path, None] = {}
    for pattern in patterns if isinstance(patterns, list | tuple) and patterns else [patterns]:
        if not isinstance(pattern, str | Path) or not str(pattern) or "\0" in str(pattern):
            raise InputError(
                f'`files` must be a pattern like "*.dat", or a list of them, not {pattern!r:.60}'
            )
        names = _expanded(os.path.expanduser(pattern), data)  # noqa: PTH111
        if not names:
            raise InputError(f"nothing in {data} matches {str(pattern)!r}. --data names another folder")
        found |= dict.fromkeys(sorted((data / name for name in names), key=natural_order))
    return list(found)


def _expanded(pattern: str, data: Path) -> list[str]:
    """A name may itself hold brackets. What studies have written is no instance."""
    if os.path.lexists(data / pattern):
        return [pattern]
    # Unlike `Path.glob`, this also takes absolute patterns.
    names = glob.glob(pattern, root_dir=data, recursive=True)  # noqa: PTH207
    return [name for name in names if not any(holds_study(data / up) for up in Path(name).parents[:-1])]


def _values(key: str, given: Any, options: Sequence[Option], plugin: Plugin) -> dict[str, Any]:
    """As the command line would pass them. A function of the user's own takes whatever is given."""
    if isinstance(plugin, OwnCode):
        return table_of(f"`{key}`", given)
    spelt = {name.replace("-", "_"): value for name, value in table_of(f"`{key}`", given).items()}
    values = table_of(f"`{key}`", spelt, [option.name for option in options])
    for option in options:
        if option.required and option.name not in values:
            raise InputError(f"`{key}` needs `{option.name}`: {option.help}")
        value = values.setdefault(option.name, option.default)
        if isinstance(value, str) or (option.type is Path and value is not None):
            try:
                values[option.name] = option.type(value)
            except (TypeError, ValueError) as error:
                raise InputError(f"`{option.name}` cannot be {value!r:.60}: it is {option.help}") from error
    return values
