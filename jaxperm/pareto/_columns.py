"""Each objective sorted once. Ranking and crowding both start from that."""

from typing import NamedTuple

from jaxtyping import Array, Float, Int, Shaped

from jaxperm._model._population import as_float
from jaxperm.kernels import count_before, gather, scatter, sort_order
from jaxperm.kernels._arrays import differs_from_previous
from jaxperm.kernels._loops import short_scan


class Column(NamedTuple):
    """Of one objective, or with a leading axis, of all."""

    order: Int[Array, "*M N"]
    """Of a stable sort."""
    values: Float[Array, "*M N"]
    """In that order."""
    levels: Int[Array, "*M N"]
    """For each point, how many distinct values are lower than its own."""

    @classmethod
    def of(cls, values: Shaped[Array, "N"]) -> "Column":
        order = sort_order(values)
        ordered = gather(values, order)
        is_new = differs_from_previous(ordered[:, None])
        return cls(order, as_float(ordered), scatter(count_before(is_new) + is_new - 1, order))


_each_column = short_scan(lambda _, values: (None, Column.of(values)))


def columns_of(points: Shaped[Array, "N M"]) -> Column:
    columns: Column = _each_column(None, points.T)[1]
    return columns
