"""Names the program that a search would trace, at a fraction of the cost of tracing it."""

import hashlib
import re
import sys
from functools import cache
from pathlib import Path

import jax
import jaxlib

from jaxperm._support._authorship import built_in_bases
from jaxperm.algorithms._search import Search


def fingerprint(search: Search) -> str | None:
    """Covers jaxperm's source, JAX's settings, the static parameters, and the identity of the user's code.

    None for a search that was not made from a `Program`, as nothing is known of its code.
    """
    problem, batching = search.problem, search.batching
    if not problem._code.identity:
        return None
    layout = re.sub(r" at 0x[0-9a-f]+", "", str(jax.tree.structure(search)))
    settings = sorted((name, value) for name, value in jax.config.values.items() if "cache" not in name)
    parts = [jax.__version__, jaxlib.__version__, repr(settings), batching.devices[0].device_kind, layout]
    parts += [problem._code.identity, _source_hash("jaxperm")]
    if built_in := built_in_bases(problem):
        parts += [repr(built_in), _source_hash("jaxperm.problems")]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


@cache
def _source_hash(package: str) -> str:
    digest = hashlib.sha256()
    for folder in sys.modules[package].__path__:
        for path in sorted(Path(folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
