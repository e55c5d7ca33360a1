"""What a user tells us about a problem's links."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxperm._model._problem import BaseProblem
from jaxperm._structure._candidates import gene_count
from jaxperm._support._errors import ProblemError


class Hints(NamedTuple):
    tables: Sequence[np.ndarray] = ()
    neighbours: Int[np.ndarray, "2 G+1 K"] | None = None

    @classmethod
    def of(cls, problem: BaseProblem) -> "Hints":
        genes, name = gene_count(problem.space), type(problem).__name__
        table, lists = _array(problem.known_links()), _array(problem.known_neighbours())
        if table is not None and (table.shape != (genes, genes) or table.dtype.kind not in "biuf"):
            raise ProblemError(
                f"{name}.known_links must return numbers of shape ({genes}, {genes}), not {_form(table)}"
            )
        if lists is None:
            return cls([table] if table is not None else [], None)
        if lists.ndim != 2 or len(lists) != genes or not lists.size or lists.dtype.kind not in "iu":
            raise ProblemError(
                f"{name}.known_neighbours must return a row of nodes for each of the {genes} nodes, "
                f"all equally long, not {_form(lists)}"
            )
        if len(strangers := np.argwhere((lists < 0) | (lists >= genes))):
            row, at = strangers[0]
            raise ProblemError(
                f"{name}.known_neighbours has {lists[row, at]} in row {row}, "
                f"but nodes run from 0 to {genes - 1}"
            )
        both_sides = np.stack([np.vstack([lists, lists[:1]])] * 2).astype(np.int32)
        return cls([table] if table is not None else [], both_sides)


def _array(given: Any) -> np.ndarray | None:
    try:
        return None if given is None else np.asarray(given)
    except ValueError:
        return np.array(None)


def _form(array: np.ndarray) -> str:
    return f"{array.dtype} of shape {array.shape}"
