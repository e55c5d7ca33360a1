"""Brings a stored search to today's layout, and tells whether it is the search that is asked for now."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxperm._model._population import Population, Scores
from jaxperm._running.checkpoints._file import Stored
from jaxperm.algorithms._parameters import Algorithm, settings_of
from jaxperm.pareto._archive import Archive

# The state has no meaning under other values of these.
BINDING_SETTINGS = ("name", "population", "islands", "crossovers", "mutations", "doubling")
_RENAMED = {"state.race.": "state.sizing."}


def upgraded(stored: Stored) -> Stored:
    arrays = stored.arrays
    for old, new in _RENAMED.items():
        arrays = {name.replace(old, new): array for name, array in arrays.items()}
    return Stored(stored.facts, arrays)


def origin_of(algorithm: Algorithm, presets: Mapping[str, Algorithm]) -> dict[str, Any]:
    """The nearest preset, and the binding settings in which the user has departed from it."""
    own = settings_of(algorithm)

    def changes(name: str) -> dict[str, Any]:
        usual = settings_of(presets[name])
        return {key: own[key] for key in BINDING_SETTINGS if key in own and own[key] != usual.get(key)}

    nearest = min(presets, key=lambda name: (len(changes(name)), name != "default"))
    return {"preset": nearest, "changes": changes(nearest)}


def is_same_request(origin: dict[str, Any], facts: dict[str, Any]) -> bool:
    """True if what differs was the preset's to choose, in another release or on other hardware."""
    if "origin" in facts:
        return bool(facts["origin"] == origin)
    # Format 1 names no preset. All its defaults went by the name of NSGA-II.
    stored = facts["algorithm"]
    is_default = origin["preset"] == "default" and stored["name"] == "nsga2"
    return is_default and origin["changes"].items() <= stored.items()


def stored_members(arrays: Mapping[str, np.ndarray]) -> tuple[Archive, Population]:
    """These two are in the state of every algorithm and release."""
    rows: Any = Population(0, 0, 0, Scores(0, 0))  # type: ignore[arg-type]
    archive = filled("state.archive", Archive(rows, rows.genes), arrays)
    return archive, filled("state.population", rows, arrays)


def by_name(tree: Any) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def filled(name: str, like: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    return jax.tree.unflatten(jax.tree.structure(like), [arrays[key] for key in by_name({name: like})])
