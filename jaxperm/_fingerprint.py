"""Names the program that a search would trace, at a fraction of the cost of tracing it."""

import hashlib
import re
import sys
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
from jax import export

from jaxperm import _random
from jaxperm._chunks import Seed, generation_key, seed_words
from jaxperm._user_code import score, sequence_from
from jaxperm.algorithms._generation import Search
from jaxperm.algorithms._toolkit import Toolkit


def fingerprint(search: Search) -> str:
    """Covers jaxperm's source, JAX's settings, the static parameters, and what the user's code computes."""
    problem, algorithm, batching = search
    leaves, structure = jax.tree.flatten((search, seed_words(0)))
    layout = re.sub(r" at 0x[0-9a-f]+", "", str(structure))
    settings = sorted((name, value) for name, value in jax.config.values.items() if "cache" not in name)
    parts = [jax.__version__, jaxlib.__version__, repr(settings), batching.devices[0].device_kind, layout]
    parts += [repr((problem.space, problem.objectives, problem.constraints)), _source_hash("jaxperm")]
    is_built_in = type(problem).__module__.startswith("jaxperm.problems.")
    if is_built_in:
        parts.append(_source_hash("jaxperm.problems"))
    if not is_built_in or any(
        map(callable, (*algorithm.crossovers, *algorithm.mutations, algorithm.temperature))
    ):
        # Exported, since only that includes the values of constants. The lambda rules out an earlier trace.
        program = export.export(jax.jit(lambda *flat: _use_all_code(*jax.tree.unflatten(structure, flat))))(
            *leaves
        )
        parts.append(re.sub(r"(?m)^#loc.*\n|loc\(#loc\d*\)", "", program.mlir_module()))
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def _use_all_code(search: Search, seed: Seed) -> list[Any]:
    """Calls each of the user's functions once, on arguments that nothing is known about.

    The engine's own operators are covered by its source and their names.
    """
    problem, algorithm, _ = search
    toolkit, key = Toolkit(problem, algorithm), generation_key(seed, 0)
    x, y = (_random.below(key, jnp.full(problem.space.max_length, side), 2) for side in range(2))
    results: list[Any] = [score(problem, x)]
    for functions, parents in ((toolkit.crossovers(), (x, y)), (toolkit.mutations(), (x,))):
        results += [
            jnp.array(list(function.__qualname__.encode()))
            if getattr(function, "__module__", "").startswith("jaxperm.operators.")
            else sequence_from(problem, function, key, problem, *parents)
            for function in functions
        ]
    has_own_start = problem._overrides("construct") or problem._overrides("sample")
    if has_own_start and algorithm.construction in ("construct", "sample"):
        results.append(toolkit.construction(algorithm.population)(key))
    if algorithm.improve_steps and toolkit.has_own_local_search:
        results.append(toolkit.local_search()(key, x, _random.uniform(key, 2)))
    if algorithm.temperature:
        results.append(algorithm.temperature(x[0]))
    return results


@cache
def _source_hash(package: str) -> str:
    digest = hashlib.sha256()
    for folder in sys.modules[package].__path__:
        for path in sorted(Path(folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
