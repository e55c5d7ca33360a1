"""Explains a score by a few candidates, and holds the explanation against samples that had no part in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxperm._model._space import Space
from jaxperm._structure._candidates import Candidate, Link, Places, Product, gene_count, sums_of
from jaxperm._structure._probe import Rows, long_sample, padded, with_each_gene, without_each_gene
from jaxperm.kernels import PAD
from jaxperm.operators._bounds import has_fixed_counts

Column = Float[np.ndarray, "rows"]
FEWEST_SAMPLES = 12
_MOST_PARTS = 4
# A correlation counts if chance gives one that is so many times smaller.
_SIGNIFICANT = 5
_MOST_MEASURED_GENES = 3 * 10**7


@dataclass(frozen=True)
class Explanation:
    """`first`, `last` and `nodes` have an entry for each gene, and one for the empty sequence."""

    parts: Sequence[tuple[float, Candidate]]
    first: Float[np.ndarray, "G+1"]
    last: Float[np.ndarray, "G+1"]
    nodes: Float[np.ndarray, "G+1"]
    constant: float = 0.0
    is_cyclic: bool = False
    is_trusted: bool = False
    """Whether it scores moves in place of `evaluate`."""
    is_proven: bool = False
    """Whether it follows from the traced function, and not from samples."""

    @classmethod
    def of(cls, parts: Sequence[tuple[float, Candidate]], space: Space) -> "Explanation":
        return cls(parts, *np.zeros((3, gene_count(space) + 1)))

    @property
    def links(self) -> list[tuple[float, Link]]:
        return [(factor, one) for factor, one in self.parts if not isinstance(one, Product | Places)]

    def link(self, tail: Any, head: Any) -> Float[np.ndarray, "..."]:
        blank = np.zeros(np.broadcast_shapes(np.shape(tail), np.shape(head)))
        return sum((factor * one(tail, head) for factor, one in self.links), blank)

    def inner(self, rows: Rows) -> Column:
        return sums_of([one for _, one in self.parts], rows) @ np.array([factor for factor, _ in self.parts])

    def outer(self, rows: Rows) -> Column:
        first, last = _ends(rows)
        closing = np.where(first != PAD, self.link(last, first), 0) if self.is_cyclic else 0
        return self.constant + self.first[first] + self.last[last] + self.nodes[rows].sum(axis=1) + closing


def _ends(rows: Rows) -> tuple[Any, Any]:
    return rows[:, 0], rows[np.arange(len(rows)), (rows != PAD).sum(axis=1) - 1]


def tolerance(values: Column, dtype: Any, length: int) -> float:
    """What rounding explains."""
    rounding = np.finfo(dtype if dtype.kind == "f" else float).eps * 4 * (8 + length**0.5)
    return float(max(rounding * abs(values[np.isfinite(values)]).max(initial=0), 0.25 * (dtype.kind != "f")))


def _centred(columns: Any, values: Column) -> tuple[Any, Column] | None:
    usable, columns = np.isfinite(values), np.asarray(columns)
    if usable.sum() < FEWEST_SAMPLES:
        return None
    columns = np.where(np.isfinite(columns[usable]).all(axis=0), columns[usable], 0)
    spread = columns - columns.mean(axis=0)
    return np.where(abs(spread).max(axis=0) > 1e-11 * abs(columns).max(axis=0), spread, 0), values[usable]


def sparse_fit(columns: Any, values: Column, error: float) -> dict[int, float] | None:
    """The factors of a few columns whose sum differs from the values by a constant. Earlier ones win ties."""
    if not (centred := _centred(columns, values)):
        return None
    columns, values = centred[0], centred[1] - centred[1].mean()
    chosen, factors, left, free = list[int](), np.zeros(0), values, columns
    while abs(left).max() > error:
        norms = np.linalg.norm(free, axis=0)
        is_new = norms > 1e-7 * np.linalg.norm(columns, axis=0)
        if len(chosen) == _MOST_PARTS or not is_new.any():
            return None
        gains = abs(left @ free) / np.where(is_new, norms, np.inf)
        chosen.append(int(np.argmax(gains >= gains.max() * (1 - 1e-9))))
        direction = free[:, chosen[-1]] / norms[chosen[-1]]
        free = free - np.outer(direction, direction @ free)
        factors = np.linalg.lstsq(columns[:, chosen], values)[0]
        left = values - columns[:, chosen] @ factors
    # Users write round numbers, and only those give sums without any error.
    rounded = np.array(
        [float(f"{one:.4g}") if abs(one) > 1e-9 * abs(factors).max() else 0 for one in factors]
    )
    factors = rounded if abs(values - columns[:, chosen] @ rounded).max() <= error else factors
    return {at: factor for at, factor in zip(chosen, factors.tolist(), strict=True) if factor}


def best_correlated(columns: Any, values: Column) -> tuple[int, float] | None:
    """The column that says most about the values, and its slope."""
    if not np.size(columns) or not (centred := _centred(columns, values)):
        return None
    columns, values = centred[0], centred[1] - centred[1].mean()
    squares = np.maximum((columns**2).sum(axis=0), 1e-300)
    correlations = abs(values @ columns) / np.sqrt(squares) / max(float(np.linalg.norm(values)), 1e-150)
    at = int(np.argmax(correlations >= correlations.max() * (1 - 1e-9)))
    is_significant = correlations[at] > min(_SIGNIFICANT / len(values) ** 0.5, 0.8)
    return (at, float(values @ columns[:, at] / squares[at])) if is_significant else None


def completed(
    inner: Explanation,
    space: Space,
    rows: Rows,
    values: Column,
    error: float,
    measure: Callable[[Rows], Column] | None,
) -> Explanation:
    """Adds what the two ends and the nodes themselves contribute. It is trusted if the samples agree."""
    usable = np.isfinite(values)
    rows, values = rows[usable], values[usable]
    if len(rows) < FEWEST_SAMPLES:
        return inner
    rest = values - inner.inner(rows)
    if not np.isfinite(rest).all():
        return inner

    def misfit(one: Explanation) -> float:
        return float(np.nan_to_num(abs(rest - one.outer(rows)), nan=np.inf).max())

    best = min((_levelled(one, rows, rest) for one in _closures(inner, space)), key=misfit)
    if misfit(best) > error and measure and 3 * gene_count(space) * space.max_length <= _MOST_MEASURED_GENES:
        measured = (
            replace(inner, is_cyclic=is_cyclic) for is_cyclic in (False, True)[: 1 + bool(inner.links)]
        )
        fitting = (_levelled(_measured(one, space, measure), rows, rest) for one in measured)
        best = next((one for one in fitting if misfit(one) <= 4 * error), best)
        error *= 4 if error > 0.25 else 1
    return replace(best, is_trusted=True) if misfit(best) <= error else inner


def _closures(inner: Explanation, space: Space) -> list[Explanation]:
    """The usual ways to close a route: not at all, on itself, or at a depot that some gene stands for."""
    if not inner.links:
        return [inner]
    genes, closures = np.arange(gene_count(space)), [inner, replace(inner, is_cyclic=True)]
    for depot in (PAD, 0, genes[-1]):
        out, back = np.hstack([inner.link(depot, genes), 0]), np.hstack([inner.link(genes, depot), 0])
        closures += [
            replace(inner, first=a, last=b) for a, b in product((out, inner.first), (back, inner.last))
        ][:3]
    return closures


def _levelled(guess: Explanation, rows: Rows, rest: Column) -> Explanation:
    """With the best constant, and the best amounts for each gene and for the empty sequence."""
    sizes, left = (rows != PAD).sum(axis=1), np.nan_to_num(rest - guess.outer(rows), posinf=0, neginf=0)
    if not sizes.any():
        return guess
    some, others = sizes[sizes > 0], left[sizes > 0]
    slope = np.cov(some, others)[0, 1] / some.var(ddof=1) if np.ptp(some) else 0
    slope, constant = _round(slope), _round(np.median(others - slope * some))
    first = guess.first + 0
    first[PAD] += (left[sizes == 0] - constant)[:1].sum()
    nodes = guess.nodes + slope * (np.arange(len(first)) < len(first) - 1)
    return replace(guess, constant=guess.constant + constant, first=first, nodes=nodes)


def _round(number: Any) -> float:
    return float(np.round(number) if abs(number - np.round(number)) < 1e-7 else number)


def _measured(inner: Explanation, space: Space, measure: Callable[[Rows], Column]) -> Explanation:
    """Puts every gene at the front, in the middle and at the back, and solves for what it adds there."""
    # Imported here, as most problems start faster without it.
    from scipy.sparse import coo_array, linalg

    base, genes = long_sample(space, np.random.default_rng(0)), len(inner.first)
    if len(base) < 3:
        return inner
    ends = [at for at, end in zip((0, len(base) - 1), space.ends, strict=True) if end is None]
    places = [len(base) // 2] if space.modes or not has_fixed_counts(space) else []
    if inner.links:
        places += ends
    brought = (with_each_gene(space, base, at) for at in places)
    # The two ends' own genes only trade places, which alone would not tell them apart.
    rolled = [np.roll(base, -1)] if len(ends) == 2 else []
    rows = np.concatenate([padded(space, [base, *rolled]), without_each_gene(space, base), *brought])
    rest = measure(rows) - inner.inner(rows) - inner.outer(rows)
    if not np.isfinite(rest).all():
        return inner
    row, position = np.nonzero(rows != rows[:1])
    entries = [(row, rows[row, position] % genes, 1), (row, rows[0, position] % genes, -1)]
    for offset, end in zip((genes, 2 * genes), _ends(rows) if inner.links else (), strict=False):
        entries += [
            (np.arange(len(rows)), offset + one, sign) for one, sign in ((end, 1), (end * 0 + end[0], -1))
        ]
    row, column, sign = map(np.concatenate, zip(*(np.broadcast_arrays(*one) for one in entries), strict=True))
    counts = (column % genes != genes - 1) * sign.astype(float)
    system = coo_array((counts, (row, column)), shape=(len(rows), 3 * genes)).tocsr()
    solution = linalg.lsqr(system, rest - rest[0], atol=1e-15, btol=1e-15, iter_lim=500)[0]
    is_whole = abs(solution - solution.round()) < 1e-9 * max(abs(solution).max(), 1e-30)
    nodes, first, last = np.where(is_whole, solution.round(), solution).reshape(3, genes)
    return replace(inner, nodes=nodes, first=first, last=last)
