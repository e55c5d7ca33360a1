"""A plan as linked lists, in which every stop keeps the state after it.

One flat table has a record for each item, then for the head of each list, and then for each list's end, which
also holds what the list adds to the scores. A second half has the same records as they were before the move.

XLA would copy the table if a value that was read before a write were used after it. So every write happens at
the start of a loop's trip, from values that the loop carries, and whatever is needed later is read again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxperm._evaluators._lists import Parts, State, Walk
from jaxperm._list_search._plans import Plan, sizes_of
from jaxperm.kernels import PAD, either, gather, iota, load, loop, store, sum_before, take
from jaxperm.kernels._arrays import placed
from jaxperm.kernels._native import fits_one_call
from jaxperm.kernels.types import Flag, Index

NEXT, BACK, GENE, LIST, PLACE, STATE = range(6)
Table = Int[Array, "2*records*width"]
Entry = tuple[Any, int, Any]


@dataclass
class Layout:
    walk: Walk
    size: int
    """The number of items."""

    def __post_init__(self) -> None:
        self.lists, self.parts = self.walk.empty.shape
        self.types = [one.dtype for one in jax.eval_shape(self.walk.start, jnp.int32(0))]
        # Under `vmap`, a sort or a scatter in the user's code would leave the native loop.
        rows = jax.tree.map(lambda kind: jnp.zeros(2, kind), (jnp.int32, self.types, jnp.int32))
        steps = jax.vmap(
            lambda number, state, stop: self.walk.finish(number, self.walk.visit(number, state, stop))
        )
        self.takes_vmap = fits_one_call(jax.make_jaxpr(steps)(*rows).jaxpr)
        self.word = jnp.int64 if any(one.itemsize == 8 for one in self.types) else jnp.int32
        self.width = -(-(STATE + len(self.types) + self.parts) // 4) * 4
        # The last record takes the writes that are to have no effect.
        self.nowhere = self.size + 2 * self.lists
        self.saved = self.nowhere + 1
        """Add this to a record's number to read it as it was before the move."""

    def head(self, number: Any) -> Any:
        return self.size + number

    def end(self, number: Any) -> Any:
        return self.size + self.lists + number

    def read(self, table: Table, record: Any, field: int) -> Any:
        return self._word(table, record, field).astype(jnp.int32)

    def state(self, table: Table, record: Any) -> State:
        return [_decoded(self._word(table, record, STATE + at), kind) for at, kind in enumerate(self.types)]

    def parts_of(self, table: Table, number: Any, half: Any = 0) -> Parts:
        first, end = STATE + len(self.types), self.end(number) + half
        return [_decoded(self._word(table, end, first + at), jnp.float32) for at in range(self.parts)]

    def sizes(self, table: Table) -> Int[Array, "V"]:
        return self.read(table, self.end(iota(self.lists)), PLACE)

    def all_parts(self, table: Table, half: int = 0) -> Float[Array, "V P"]:
        first, start = STATE + len(self.types), self.end(0) + half
        ends = table[start * self.width : (start + self.lists) * self.width].reshape(self.lists, -1)
        return _decoded(ends[:, first : first + self.parts], jnp.float32)

    def _word(self, table: Table, record: Any, field: int) -> Array:
        address = record * self.width + field
        return gather(table, address) if jnp.ndim(address) else load(table, address)

    def written(self, table: Table, entries: Sequence[Entry], keep: Sequence[Any]) -> tuple[Table, list[Any]]:
        """Each entry is a record, a field and its value. What was read and is still needed goes in `keep`."""
        entries = [*entries, *((self.nowhere, LIST + at, value) for at, value in enumerate(keep))]
        addresses = jnp.array([record * self.width + field for record, field, _ in entries], jnp.int32)
        values = jnp.array([value for *_, value in entries], self.word)
        table = loop(
            0, len(entries), lambda at, table: store(table, load(addresses, at), load(values, at)), table
        )
        return table, [self.read(table, self.nowhere, LIST + at) for at in range(len(keep))]

    def rewalked(self, table: Table, record: Index) -> Table:
        """Renews all that follows from the links, from this record to the end of its list."""

        def step(now: tuple[Any, ...]) -> tuple[Any, ...]:
            table, record, number, place, state, _ = now
            table = self._with_words(table, record, LIST, [number, place, *state])
            following, number = self.read(table, record, NEXT), self.read(table, record, LIST)
            visited = self.walk.visit(number, state, self.read(table, following, GENE))
            goes_on = record != self.end(number)
            return table, following, number, place + 1, either(following < self.size, visited, state), goes_on

        start = (
            table,
            record,
            self.read(table, record, LIST),
            self.read(table, record, PLACE),
            self.state(table, record),
            jnp.bool_(True),
        )
        table, _, number, place, state, _ = lax.while_loop(lambda now: now[-1], step, start)
        parts = self.as_a_whole(table, number, []) if self.walk.whole else self.walk.finish(number, state)
        own = jnp.where(place > 1, jnp.stack(parts), load(self.walk.empty, number))
        address = self.end(number) * self.width + STATE + len(self.types)
        return lax.dynamic_update_slice(
            table, _encoded(own, self.word), [address], allow_negative_indices=False
        )

    def as_a_whole(self, table: Table, number: Index, additions: Sequence[tuple[Index, Index]]) -> Parts:
        """Scores a list. Each addition is a record, or -1 for none, and a gene that is to follow it."""

        def step(now: tuple[Array, Index, Index]) -> tuple[Array, Index, Index]:
            stops, size, record = now
            # What is written beyond the size is written over, at last by the padding.
            stops, size = store(stops, size, self.read(table, record, GENE)), size + (record < self.size)
            for after, gene in additions:
                stops, size = store(stops, size, gene), size + (record == after)
            return stops, size, self.read(table, record, NEXT)

        start = jnp.full(self.size + 1, PAD, jnp.int32), jnp.int32(0), self.head(number)
        stops, size, _ = lax.while_loop(lambda now: now[2] < self.end(0), step, start)
        assert self.walk.whole is not None
        return self.walk.whole(number, store(stops, size, PAD), size)

    def _with_words(self, table: Table, record: Index, field: int, values: Sequence[Array]) -> Table:
        words = jnp.stack([_encoded(value, self.word) for value in values])
        return lax.dynamic_update_slice(
            table, words, [record * self.width + field], allow_negative_indices=False
        )

    def copied(self, table: Table, record: Index, is_kept: Flag) -> Table:
        """Makes both halves alike from this record to the end of its list, if it has one."""
        source = jnp.where(is_kept, 0, self.saved).astype(jnp.int32)

        def words(table: Table, record: Index) -> Array:
            return lax.dynamic_slice(
                table, [(source + record) * self.width], [self.width], allow_negative_indices=False
            )

        def step(now: tuple[Table, Index, Array, Flag]) -> tuple[Table, Index, Array, Flag]:
            table, record, own, _ = now
            address = (self.saved - source + record) * self.width
            table = lax.dynamic_update_slice(table, own, [address], allow_negative_indices=False)
            following = self.read(table, record, NEXT)
            goes_on = (record < self.end(0)) & (self.read(table, record, LIST) >= 0)
            return table, following, words(table, following), goes_on

        return lax.while_loop(
            lambda now: now[-1], step, (table, record, words(table, record), jnp.bool_(True))
        )[0]

    def table_of(self, plan: Plan) -> Table:
        size, numbers, is_there = self.size, iota(self.lists), plan.lists >= 0
        sizes = sizes_of(plan.lists, is_there, self.lists)
        # All records in their order: the head of a list, its items and its end, and so on.
        heads = sum_before(sizes) + 2 * numbers
        own = jnp.where(is_there, take(heads, plan.lists) + 1 + plan.places, self.nowhere)
        positions = jnp.concatenate([own, heads, heads + sizes + 1, own[:1]])
        order = placed(jnp.full(self.nowhere, self.nowhere, jnp.int32), positions[:-1], iota(self.nowhere))
        starts = jnp.stack([_encoded(one, self.word) for one in lax.map(self.walk.start, numbers)], axis=1)
        columns = [
            take(order, positions + 1),
            take(order, positions - 1),
            jnp.pad(plan.genes, (0, self.saved - size)),
            jnp.concatenate([plan.lists, numbers, numbers, jnp.full(1, -1, jnp.int32)]),
            jnp.full(self.saved, -1, jnp.int32),
        ]
        states = jnp.pad(starts, ((size, self.lists + 1), (0, self.width - STATE - len(self.types))))
        half = jnp.concatenate([jnp.stack(columns, axis=1).astype(self.word), states], axis=1).ravel()
        half = loop(0, self.lists, lambda number, half: self.rewalked(half, self.head(number)), half)
        return jnp.concatenate([half, half])

    def plan_in(self, table: Table) -> Plan:
        records = table[: self.size * self.width].reshape(self.size, -1)
        return Plan(*(records[:, field].astype(jnp.int32) for field in (LIST, PLACE, GENE)))


def _encoded(value: Array, word: Any) -> Array:
    if jnp.issubdtype(value.dtype, jnp.floating):
        value = lax.bitcast_convert_type(value, jnp.dtype(f"int{8 * value.dtype.itemsize}"))
    return value.astype(word)


def _decoded(word: Array, dtype: Any) -> Array:
    if jnp.issubdtype(dtype, jnp.floating):
        return lax.bitcast_convert_type(word.astype(f"int{8 * jnp.dtype(dtype).itemsize}"), dtype)
    return word.astype(dtype)
