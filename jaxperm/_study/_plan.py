"""Turns a study into jobs, and finds what is wrong with it before any of them starts."""

import warnings
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import jax
import numpy as np

from jaxperm._compiling._padding import padded_for
from jaxperm._compiling._pickling import PickledProblem
from jaxperm._files.writing import unwritable
from jaxperm._study._definition import Definition
from jaxperm._study._hardware import Hardware
from jaxperm._study._instances import Instance, instances_of
from jaxperm._study._keys import instance_key, run_key
from jaxperm._study._variants import Variant
from jaxperm._support._errors import InputError, ProblemError, located, require_choice
from jaxperm.algorithms._problem import Preset, Problem


class Job(NamedTuple):
    key: str
    label: str
    shape: Hashable
    """Jobs of one shape run the same compiled code."""
    problem: Path
    """Where this process has parked it."""
    settings: bytes
    seed: int
    facts: dict[str, Any]
    hardware: Hardware = Hardware()


@dataclass
class Entry:
    """An instance, without its data."""

    name: str
    group: str
    problem: str
    facts: dict[str, Any]
    varied: dict[str, Any]
    length: int = 0
    key: str = ""
    parked: Path = Path()
    objectives: dict[str, str] = field(default_factory=dict)
    """All that any configuration searches."""
    best_known: dict[str, float] = field(default_factory=dict)
    reference_point: dict[str, float] = field(default_factory=dict)
    shapes: dict[str, Hashable] = field(default_factory=dict)
    algorithms: dict[Hashable, str] = field(default_factory=dict)
    """The name of the algorithm of each preset that a configuration starts from."""
    errors: dict[str, str] = field(default_factory=dict)
    """Why a configuration cannot run on it."""
    sample: Problem | None = None
    """The first entry keeps its problem. Unpickling it here would freeze the globals of the user's class."""

    def job(self, variant: Variant, seed: int) -> Job:
        facts = {"problem": self.problem, "instance": self.facts}
        cores, device = variant.hardware
        usual_algorithm = self.algorithms.get(_preset_key(variant), "")
        return Job(
            run_key(self.key, variant.settings | {"device": device}, seed, cores, usual_algorithm),
            f"{self.name}, {variant.name}, seed {seed}",
            self.shapes.get(variant.name, (self.key, variant.name)),
            self.parked,
            _pickled(variant.configuration, f"the configuration {variant.name!r}"),
            seed,
            facts,
            variant.hardware,
        )


def entries_of(definition: Definition, generated: Path, scratch: Path) -> list[Entry]:
    """A configuration that serves no instance of a group is a mistake in the study, and raises an error."""
    entries: list[Entry] = []
    used = [
        group for group in definition.groups if any(group.name in one.groups for one in definition.variants)
    ]
    for instance in instances_of(used, generated):
        variants = [variant for variant in definition.variants if instance.group.name in variant.groups]
        entries.append(_entry(instance, variants, scratch / str(len(entries))))
        entries[0].sample = entries[0].sample or instance.problem
    for group in {group.name: group for group in used}.values():
        own = [entry for entry in entries if entry.group == group.name]
        for name in own[0].errors:
            if all(name in entry.errors for entry in own):
                raise InputError(next((one for one in own if one.key), own[0]).errors[name])
        if group.best_known and not any(entry.best_known for entry in own):
            warnings.warn(
                f"{group.place}: `best_known` has no value for {own[0].name!r}, or any other", stacklevel=2
            )
    return entries


def _entry(instance: Instance, variants: list[Variant], parked: Path) -> Entry:
    group, problem = instance.group, instance.problem
    entry = Entry(instance.name, group.name, group.problem, instance.facts, group.varied, parked=parked)
    if problem is None:
        entry.errors = {variant.name: str(instance.error) for variant in variants}
        return entry
    searched: set[str] = set()
    for variant in variants:
        try:
            encoded, preset = variant.configuration.applied_to(problem)
        except (InputError, ProblemError) as error:
            entry.errors[variant.name] = f"{error} (with the instance {instance.name!r})"
        else:
            entry.shapes[variant.name] = _shape(encoded, preset)
            if _preset_key(variant) not in entry.algorithms:
                usual = variant.configuration.preset_of(problem)[1].algorithm
                entry.algorithms[_preset_key(variant)] = usual.name
            searched |= set(encoded.searched)
    entry.objectives = {name: sense for name, sense in problem.objectives.items() if name in searched}
    entry.key, entry.best_known = instance_key(problem), instance.best_known(entry.objectives)
    entry.length = problem.space.max_length
    entry.reference_point = _reference_point(instance, problem, entry.objectives)
    _park(_pickled(problem, f"the instance {instance.name!r}", PickledProblem.of), parked)
    return entry


def _preset_key(variant: Variant) -> Hashable:
    return variant.configuration.preset, str(variant.configuration.objectives)


def _reference_point(instance: Instance, problem: Problem, objectives: Iterable[str]) -> dict[str, float]:
    point = instance.group.reference_point
    with located(f"{instance.group.place}, reference_point"):
        for name in point:
            require_choice("objective", name, problem.objectives)
    return {name: point[name] for name in objectives if name in point}


def _shape(problem: Problem, preset: Preset) -> int:
    padded = None if preset.encoding else padded_for(problem, preset.algorithm)
    efforts = {} if padded is None else {"improve_steps": 0, "improve_limit": 0}
    parts = problem if padded is None else padded, preset.algorithm._changed(**efforts), bool(preset.repair)
    leaves, structure = jax.tree.flatten(parts)
    return hash((str(structure), *map(np.shape, leaves)))


def _pickled(thing: Any, what: str, pack: Callable[[Any], Any] = lambda thing: thing) -> bytes:
    try:
        return bytes(cloudpickle.dumps(pack(thing)))
    except Exception as error:
        raise ProblemError(f"{what} cannot be sent to a worker: {error}") from error


def _park(pickled: bytes, path: Path) -> None:
    try:
        path.write_bytes(pickled)
    except OSError as error:
        raise unwritable(path.parent, f"{error.strerror}. Set TMPDIR") from error
