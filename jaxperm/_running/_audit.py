"""Holds the scores of a running search against exact ones, and its short cuts against those scores."""

import jax
import numpy as np

from jaxperm._compiling._program import Program
from jaxperm._evaluators._auditing import refuted
from jaxperm._model._population import Population
from jaxperm._model._space import defect
from jaxperm._precision._evaluation import Precision
from jaxperm._precision._samples import Nodes
from jaxperm.algorithms._search import Search
from jaxperm.kernels import PAD

_MOST_MEMBERS = 12
_TOLERANCE = 1e-3


def is_audited(program: Program, generation: int | None = None) -> bool:
    """At this generation, or at all."""
    if not ((check := program.precision_check) and check.can_mislead(program.precision)):
        return False
    return generation is None or check.is_worth_an_audit(generation)


def generations_until_audit(generation: int) -> int:
    """Audits fall on powers of two, so that neither a clock nor a checkpoint changes what they find."""
    return (1 << generation.bit_length()) - generation


def is_misled_on_samples(program: Program) -> bool:
    if not (program.precision_check and is_audited(program) and program.moves_freely):
        return False
    return program.precision_check.misleads_on_samples(program.precision)


def is_misled(program: Program, *groups: Population) -> bool:
    """Looks at a few members of each group, evenly spaced."""
    sequences = [one for group in groups for one in _unpadded(_spaced(group, _MOST_MEMBERS))]
    # A fault of the user's operators gets its own message when the result is made.
    sequences = [one for one in sequences if not defect(program.problem.space, one)]
    assert program.precision_check is not None
    return bool(sequences) and program.precision_check.misleads(
        program.precision, sequences, program.moves_freely
    )


def has_short_cuts(search: Search) -> bool:
    return bool(search.method.evaluator and search.method.evaluator.trusted)


def refuted_short_cuts(search: Search, *groups: Population) -> set[int]:
    """The scores, counted as in `Values`, that a few members of each group show to need `evaluate`."""
    evaluator, spaced = search.method.evaluator, (_spaced(group, _MOST_MEMBERS) for group in groups)
    assert evaluator is not None
    return {
        at
        for one in spaced
        for at in refuted(evaluator, search.problem, np.asarray(one.genes, np.int32), one.scores)
    }


def reproduces(program: Program, precision: Precision, group: Population, most: int, error: float) -> bool:
    """Whether `evaluate` now gives the scores that the group holds. Whole objectives must be equal."""
    assert program.precision_check is not None
    group, problem = _spaced(group, most), program.problem
    signs = [1 if way == "min" else -1 for way in problem.searched.values()]
    stored = np.hstack([group.scores.objectives * np.array([signs]), group.scores.violations], dtype=float)
    now = program.precision_check.columns(precision, _unpadded(group))
    if stored.shape != now.shape:
        return False
    scale = np.where(np.isfinite(now), abs(now), 0).max(axis=0, keepdims=True)
    if group.scores.objectives.dtype.kind == "i":
        scale[:, : len(signs)] = 0
    # A violation is a difference, so its rounding is that of larger numbers.
    scale[:, len(signs) :] = np.maximum(scale[:, len(signs) :], 1) * 100
    with np.errstate(invalid="ignore"):
        is_unusable = ~np.isfinite(stored) & ~np.isfinite(now)
        return bool((is_unusable | (abs(stored - now) <= error * scale) | (stored >= 1e37)).all())


def doubts(program: Program, front: Population) -> list[str]:
    """What the user should know about the best front of a search that has ended."""
    if program.precision_check is None:
        return []
    found = []
    if program.precision is Precision.FINEST and program.precision_check.evaluation.is_float32:
        found.append(
            "the data comes as float32, whose rounding hides differences between sequences. The search "
            "computed in float64, but what was lost before is lost. Keep the data in NumPy arrays of float64"
        )
    is_outside = program.precision_check.evaluation.calls_back
    if is_outside and not reproduces(program, program.precision, front, 4, _TOLERANCE):
        found.append(
            "`evaluate` gives other values each time, so the search kept the luckiest draws. The result has "
            "one more draw for each solution"
        )
    return found


def _spaced(group: Population, most: int) -> Population:
    rows = np.unique(np.linspace(0, len(group.genes) - 1, most).astype(int))
    spaced: Population = jax.tree.map(lambda column: np.asarray(column)[rows], group)
    return spaced


def _unpadded(group: Population) -> list[Nodes]:
    return [row[row != PAD].astype(np.int64) for row in np.asarray(group.genes)]
