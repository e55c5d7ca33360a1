"""Tries a list's functions on samples, for what a search needs: neighbours, scales and kinds of list."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxperm._evaluators._lists import OTHER, Items, Lists
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import Space, bounds_of, node_count
from jaxperm._structure._list_neighbours import Remoteness, nearness, neighbours_and_landmarks
from jaxperm._structure._list_samples import Samples, sampled


def surveyed(
    problem: BaseProblem, form: Lists, space: Space, absences: Float[np.ndarray, "nodes M+C"]
) -> Lists:
    """The form, which so far has only its functions and parts, with all else. The `space` has the rules."""
    rng, problem = np.random.default_rng(0), jax.device_put(problem)
    objectives, scores = form.objectives, absences.shape[1]
    lower, upper = (one[: node_count(space)] for one in bounds_of(space))
    nodes = np.repeat(np.arange(len(upper), dtype=np.int32), upper)
    is_optional = np.arange(len(nodes)) - (np.cumsum(upper) - upper)[nodes] >= lower[nodes]
    samples = sampled(problem, form, nodes, rng)
    steps = abs(np.diff(samples.along, axis=1)).reshape(-1, len(form.parts))
    weights = np.array([part.score < objectives for part in form.parts]) / _usual(steps)
    ranks = _ranks(samples.alone)
    remoteness = Remoteness(problem, form.bare, nodes, weights.astype(np.float32), ranks)
    neighbours, landmarks = neighbours_and_landmarks(remoteness, rng)
    scales = _usual(_by_score(form, steps, scores))
    scales[:objectives] *= nearness(remoteness, neighbours, rng)
    kinds = _kinds(samples.by_list)
    if space.rules and space.rules.may_join is not None:
        kinds = _kinds(np.column_stack([kinds, _kinds(np.packbits(space.rules.may_join.T, axis=1))]))
    optional: tuple[Any, Any] = (
        (is_optional, absences[nodes].astype(np.float32)) if is_optional.any() else (None, None)
    )
    form = replace(
        form,
        drifts=tuple(map(bool, samples.drifts)),
        items=Items(nodes, *optional, neighbours, landmarks, ranks, *_rules(space, nodes)),
        kinds=kinds,
        has_kinds=bool(kinds.any()),
        scales=scales.astype(np.float32),
    )
    return _with_peaks(form, samples, objectives)


def _with_peaks(form: Lists, samples: Samples, objectives: int) -> Lists:
    is_objective = np.array([0 <= part.score < objectives for part in form.parts])
    # What a visit never raises stays at the least number of its type.
    values = [own[abs(own) < 2**31 - 2**8] for own in samples.peaks]
    peaks = [
        at
        for at, own in enumerate(values)
        if len(own) and np.ptp(own) and samples.lifts[at][is_objective].any()
    ]
    if not peaks or form.widths:
        return form
    lows = np.array([min(values[at].min(), 0) for at in peaks])
    guides = [part._replace(guides=int(at)) for at, part in enumerate(form.parts) if is_objective[at]]
    return replace(
        form,
        parts=(*form.parts, *guides),
        drifts=(*form.drifts, *[True] * len(peaks)),
        peaks=tuple(peaks),
        peak_ranges=np.column_stack([lows, [values[at].max() for at in peaks] - lows]).astype(np.float32),
    )


def _rules(space: Space, nodes: Int[np.ndarray, "n"]) -> tuple[Any, Any, Any]:
    """By items. A node with a partner or a precedence has at most one."""
    if (rules := space.rules) is None:
        return None, None, None
    own = np.arange(len(nodes), dtype=np.int32)
    items = np.full(rules.nodes, -1, np.int32)
    items[nodes] = own

    def by_items(table: np.ndarray) -> np.ndarray:
        others, shape = table[:, nodes], (1, -1, *[1] * (table.ndim - 2))
        return np.where(
            (others == nodes.reshape(shape)) | (items[others] < 0), own.reshape(shape), items[others]
        )

    return (
        None if rules.partners is None else by_items(rules.partners),
        None if rules.may_join is None else rules.may_join[nodes],
        by_items(rules.bounds) if rules.precedences and rules.bounds is not None else None,
    )


def _by_score(form: Lists, steps: Float[np.ndarray, "steps P"], count: int) -> Float[np.ndarray, "steps M+C"]:
    """A part that `combine` takes may count for any score that has no other."""
    owners = np.array([[part.score == at for at in range(count)] for part in form.parts])
    owners |= np.array([part.way == OTHER for part in form.parts])[:, None] & ~owners.any(
        axis=0, keepdims=True
    )
    return np.nan_to_num(steps, posinf=0) @ owners


def _kinds(rows: np.ndarray) -> Int[np.ndarray, "V"]:
    return np.unique(np.nan_to_num(rows), axis=0, return_inverse=True)[1].ravel().astype(np.int32)


def _usual(steps: Float[np.ndarray, "steps columns"]) -> Float[np.ndarray, "columns"]:
    """The lower quartile of those that are not 0, or else 1."""
    changes = [column[np.isfinite(column) & (column > 0)] for column in steps.T]
    return np.array([np.quantile(one, 0.25) if len(one) else 1.0 for one in changes])


def _ranks(alone: Float[np.ndarray, "n keys"]) -> Int[np.ndarray, "keys n"]:
    ranks = np.unique([np.argsort(np.argsort(key, kind="stable")) for key in alone.T], axis=0)
    # The first is mostly the order of the nodes' numbers, which says nothing.
    is_telling = (ranks != np.arange(len(alone))[None]).any(axis=1)
    return (ranks[is_telling] if is_telling.any() else ranks).astype(np.int32)
