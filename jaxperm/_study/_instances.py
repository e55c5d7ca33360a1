"""Reads or generates the instances of a study."""

import os
import re
import shutil
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxperm._files.text import plain_name
from jaxperm._files.writing import unwritable
from jaxperm._model._validation import validate
from jaxperm._running._plugins import OwnCode, read_problem
from jaxperm._study._groups import Group
from jaxperm._study._keys import digest
from jaxperm._support._errors import described, located, require_choice
from jaxperm.algorithms._problem import Problem


@dataclass(frozen=True)
class Instance:
    name: str
    group: Group
    problem: Problem | None
    facts: dict[str, Any]
    """Where it came from, as a result gives that."""
    error: str | None = None

    def best_known(self, objectives: dict[str, str]) -> dict[str, float]:
        """The best of those that are given for each objective."""
        known, file = self.group.best_known, self.facts.get("file", "")
        names = [name for name in (self.name, _stem(Path(file)), file) if name in known]
        every = self.problem.objectives if self.problem else objectives
        spellings = {plain_name(name): name for name in every} | {name: name for name in every}
        given = [
            (own and spellings.get(own, spellings.get(plain_name(own), own)), value)
            for own, value in (known[names[0]] if names else [])
        ]
        best = {}
        for at, (name, direction) in enumerate(objectives.items()):
            if values := [value for own, value in given if own == name or (own is None and at == 0)]:
                best[name] = min(values) if direction == "min" else max(values)
        if given and not best and self.problem:
            with located(f"{self.group.place}, best_known"):
                require_choice("objective", given[0][0], self.problem.objectives)
        for own in (own for own, _ in given if own is not None and own not in every):
            doubt = f"{own!r} is none of the objectives ({', '.join(every)}), and is ignored"
            warnings.warn(f"{self.group.place}, best_known: {doubt}", stacklevel=1)
        return best


def instances_of(groups: list[Group], generated: Path) -> Iterator[Instance]:
    """One at a time, as all may not fit in memory. One that cannot be read has an error instead."""
    entries = [(group, source) for group in groups for source in group.sources]
    for name, (group, source) in zip(_names(entries), entries, strict=True):
        facts: dict[str, Any] = {}
        if isinstance(source, int) and group.plugin and group.plugin.generate:
            with located(group.place):
                source = _generated(group, source, generated)
        if isinstance(source, Path):
            options = {key: _beside(source, value) for key, value in group.options.items()}
            facts = {"file": source.name, "path": str(source), "options": options}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", UserWarning)
                validate(problem := _problem(group, source, facts))
        except Exception as error:
            # A reader of the user's own may raise anything, and one bad file must not stop the rest.
            yield Instance(name, group, None, facts, described(error, facts.get("path", name)))
        else:
            yield Instance(name, group, problem, facts)


def _problem(group: Group, source: Path | int | Problem, facts: dict[str, Any]) -> Any:
    if group.plugin is None:
        return source
    if isinstance(source, Path):
        return read_problem(group.plugin, source, facts["options"])
    assert isinstance(group.plugin, OwnCode) and group.plugin.random
    return group.plugin.random(seed=source, **group.generate)


def _beside(file: Path, value: Any) -> Any:
    """An option's file lies beside the instance, and may be named after it."""
    return file.parent / str(value).replace("{stem}", _stem(file)) if isinstance(value, Path) else value


def _stem(path: Path) -> str:
    return path.name if path.is_dir() else Path(re.sub(r"(?i)\.gz$", "", path.name)).stem


def _names(entries: list[tuple[Group, Any]]) -> list[str]:
    """The shortest that tell them apart."""

    def choices(group: Group, source: Any) -> list[str]:
        values = "".join(f"-{value}" for value in group.varied.values())
        if isinstance(source, Path):
            stem = _stem(source) + values
            return [stem, f"{group.name}/{stem}", f"{group.name}/{source}{values}"]
        own = f"{group.name}{values}-{source}" if len(group.sources) > 1 else group.name + values
        return [own, own, own]

    options = [choices(*entry) for entry in entries]
    counts = [Counter(names) for names in zip(*options, strict=True)]
    return [
        next((name for name, count in zip(own, counts, strict=True) if count[name] == 1), f"{own[-1]} {at}")
        for at, own in enumerate(options, 1)
    ]


def _generated(group: Group, seed: int, generated: Path) -> Path:
    """Kept, so that a rerun has the same instance whatever has become of the generator."""
    assert group.plugin and group.plugin.generate
    given = {name: value for name, value in group.generate.items() if value is not None}
    folder = generated / digest(group.problem, given, seed)
    path, draft = folder / f"{group.problem}{group.plugin.ending}", generated / f".draft-{os.getpid()}"
    if not path.exists():
        try:
            draft.mkdir(parents=True, exist_ok=True)
            group.plugin.generate(draft / path.name, seed, **group.generate)
            shutil.rmtree(folder, ignore_errors=True)
            draft.rename(folder)
        except OSError as error:
            raise unwritable(folder, error) from error
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return path
