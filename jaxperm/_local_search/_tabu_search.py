"""Tabu search for a makespan. A move takes an operation of a critical block to one of that block's ends.

After Balas and Vazacopoulos, "Guided Local Search with Shifting Bottleneck for Job Shop Scheduling". Time
reads the same in both directions, so each table has a row for forwards, 0, and one for backwards, 1.
"""

from typing import Any, NamedTuple, cast

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Shaped

from jaxperm._evaluators._forms import Shop
from jaxperm._local_search._chains import Chain, Improver
from jaxperm._local_search._learning import Course
from jaxperm._model._problem import BaseProblem
from jaxperm.kernels import either, invert, iota, loop, random, sort_order, store, take
from jaxperm.kernels._loops import element
from jaxperm.kernels.types import Flag, Genes, Index, Key, Word

_TABU_BITS = 13
_LEAST_TENURE, _TENURES = 6, 8
_LONGEST_JUMP = 24
_STEPS_PER_OPERATION, _WORK_PER_OPERATION = 100, 64


class CriticalPathTabuSearch(Improver):
    description = "tabu search on critical paths"

    def step(
        self, key: Key, problem: BaseProblem, chain: Chain, course: Course, steps: Any
    ) -> tuple[Chain, Genes]:
        last, best = tabu_searched(key, cast(Shop, self.evaluator.form), chain.x, steps)
        return chain._replace(x=last), best

    def work_in_a_step(self, problem: BaseProblem) -> float:
        return _WORK_PER_OPERATION * problem.space.max_length

    def draws_in_a_cycle(self, problem: BaseProblem) -> float:
        return _STEPS_PER_OPERATION * problem.space.max_length


class Schedule(NamedTuple):
    """The number after the last operation stands for none, and takes no time."""

    order: Int[Array, "L"]
    previous: Int[Array, "2 R L+1"]
    """On each resource."""
    ends: Shaped[Array, "2 L+1"]


class _Jump(NamedTuple):
    """Seen in this direction, the mover goes behind the target."""

    way: Index
    resource: Index
    mover: Index
    target: Index


def tabu_searched(key: Key, shop: Shop, x: Genes, steps: int) -> tuple[Genes, Genes]:
    """The last sequence, and the best."""
    search, places = Neighbourhood(shop), sort_order(x)

    def step(number: Index, now: tuple[Schedule, Array, Array, Array, Array]) -> Any:
        schedule, changed, expiries, best, record = now
        schedule = search.timed(schedule, changed)
        makespan, word = schedule.ends[0].max(), random.bits(key, number)
        best, record = either(makespan <= record, (schedule.order, makespan), (best, record))
        jump, _ = search.best_jump(
            word, schedule, search.critical_path(word, schedule), expiries, number, record
        )
        return *search.made(jump, schedule, expiries, expiry_of(word, number)), best, record

    order, expiries = invert(places), no_tabus()
    first = search.linked(order), jnp.zeros(2, jnp.int32), expiries, order, 2 * shop.durations.sum()
    last, _, _, best, _ = loop(0, steps, step, first)
    return take(take(x, places), last.order), take(take(x, places), best)


def no_tabus() -> Int[Array, "arcs"]:
    """For each arc, by its hash: the step until which it must not come back."""
    return jnp.zeros(2**_TABU_BITS, jnp.int32)


def expiry_of(word: Word, number: Index) -> Index:
    return number + _LEAST_TENURE + (word % _TENURES).astype(jnp.int32)


def with_element(array: Array, value: Array, *indices: Index | int) -> Array:
    starts = [jnp.asarray(index).astype(jnp.uint32) for index in indices]
    return lax.dynamic_update_slice(array, value.reshape((1,) * array.ndim), starts)


def _arc(way: Index, one: Index, other: Index) -> Word:
    early, late = (index.astype(jnp.uint32) for index in either(way == 0, (one, other), (other, one)))
    return early * jnp.uint32(0x9E3779B9) + late * jnp.uint32(0x85EBCA6B) >> 32 - _TABU_BITS


class Neighbourhood:
    def __init__(self, shop: Shop) -> None:
        self._shop, self._durations = shop, jnp.pad(shop.durations, (0, 1))
        self._kinds: int = len(shop.resources)
        self._none: int = len(shop.durations)

    def linked(self, order: Int[Array, "L"]) -> Schedule:
        def link(turn: Index, now: tuple[Array, Array]) -> tuple[Array, Array]:
            (previous, lasts), kind, operation = now, turn // self._none, element(order, turn % self._none)
            resource = element(self._shop.resources, kind, operation)
            previous = with_element(previous, element(lasts, resource), 0, kind, operation)
            return with_element(previous, operation, 1, kind, element(lasts, resource)), store(
                lasts, resource, operation
            )

        blank = jnp.full((2, self._kinds, self._none + 1), self._none, jnp.int32)
        previous, _ = loop(
            0, self._kinds * self._none, link, (blank, jnp.full(self._shop.count, self._none, jnp.int32))
        )
        return Schedule(order, previous, jnp.zeros((2, self._none + 1), self._durations.dtype))

    def rank_in(self, way: Index | int, rank: Index) -> Index:
        return jnp.where(way == 0, rank, self._none - 1 - rank)

    def _ready(
        self, schedule: Schedule, way: Index | int, operation: Index, but: Index | None = None
    ) -> Array:
        ready = jnp.zeros((), self._durations.dtype)
        for kind in range(self._kinds):
            end = element(schedule.ends, way, element(schedule.previous, way, kind, operation))
            ready = jnp.maximum(ready, end if but is None else jnp.where(kind == but, 0, end))
        return ready

    def timed(self, schedule: Schedule, changed: Int[Array, "2"]) -> Schedule:
        """In each direction, from the first rank that has changed."""
        ends = schedule.ends
        for way in range(2):

            def time(rank: Index, ends: Array, way: int = way) -> Array:
                operation = element(schedule.order, self.rank_in(way, rank))
                ready = self._ready(schedule._replace(ends=ends), way, operation)
                return with_element(ends, ready + element(self._durations, operation), way, operation)

            ends = loop(changed[way], self._none, time, ends)
        return schedule._replace(ends=ends)

    def critical_path(self, word: Word, schedule: Schedule) -> tuple[Int[Array, "2 L+1"], Index]:
        """A random one, from its end: the operations, and the resource that links each to the next."""
        ends = schedule.ends[0, :-1]

        def back(now: tuple[Array, Index, Index]) -> tuple[Array, Index, Index]:
            path, size, operation = now
            ready, resource = self._ready(schedule, 0, operation), jnp.int32(-1)
            for kind in range(self._kinds):
                earlier = element(schedule.previous, 0, kind, operation)
                binds = (earlier < self._none) & (element(schedule.ends, 0, earlier) == ready)
                is_lucky = word >> (size + kind).astype(jnp.uint32) % 32 & 1 == 1
                resource = jnp.where(binds & ((resource < 0) | is_lucky), kind, resource)
            onward = jnp.where(resource < 0, self._none, element(schedule.previous, 0, resource, operation))
            return with_element(with_element(path, operation, 0, size), resource, 1, size), size + 1, onward

        first = (
            jnp.zeros((2, self._none + 1), jnp.int32),
            jnp.int32(0),
            random.position_in(word, ends == ends.max()),
        )
        return lax.while_loop(lambda now: now[2] < self._none, back, first)[:2]

    def best_jump(
        self,
        word: Word,
        schedule: Schedule,
        critical: tuple[Array, Index],
        expiries: Array,
        number: Index,
        record: Array,
    ) -> tuple[_Jump, Array]:
        """By its estimate, and its rank. If all are tabu, any one. If there is none, it moves nothing."""
        path, size = critical

        def consider(turn: Index, now: tuple[Index, _Jump, Array]) -> Any:
            """Each link of the path is passed in both directions, and `end` is where its block ends."""
            (end, best, least), way = now, (turn >= size - 1).astype(jnp.int32)
            link = jnp.where(way == 0, turn, 2 * size - 3 - turn)
            resource = element(path, 1, link)
            is_new = (resource != element(path, 1, link + 2 * way - 1)) | (turn == 0) | (turn == size - 1)
            end = jnp.where(is_new, link + way, end)
            jump = _Jump(way, resource, element(path, 0, link + 1 - way), element(path, 0, end))
            is_allowed = self._is_acyclic(schedule, jump) & (abs(end - link) < _LONGEST_JUMP)
            estimate, expiry = self._estimated(schedule, expiries, jump, is_allowed)
            luck = (random.remix(word, turn) >> 12).astype(jnp.float32) * 2.0**-20
            rank = jnp.where(
                (expiry > number) & (estimate >= record), 4 + luck, estimate / record + 1e-6 * luck
            )
            return end, *either(is_allowed & (rank < least), (jump, rank.astype(jnp.float32)), (best, least))

        zero = jnp.int32(0)
        return loop(0, 2 * size - 2, consider, (zero, _Jump(zero, zero, zero, zero), jnp.float32(8)))[1:]

    def _is_acyclic(self, schedule: Schedule, jump: _Jump) -> Flag:
        """Nothing that waits for the mover on another resource may lead to the target."""
        (way, resource, mover, target), is_acyclic = jump, element(self._shop.may_reorder, jump.resource)
        for kind in range(self._kinds):
            waiting = element(schedule.previous, 1 - way, kind, mover)
            reach = element(schedule.ends, 1 - way, target) + element(self._durations, waiting)
            is_apart = (waiting != target) & (element(schedule.ends, 1 - way, waiting) < reach)
            is_acyclic &= is_apart | (kind == resource) | (waiting == self._none)
        return is_acyclic

    def _estimated(
        self, schedule: Schedule, expiries: Array, jump: _Jump, is_wanted: Flag
    ) -> tuple[Array, Index]:
        """The longest path through the operations that change places, and until when that is tabu."""
        way, resource, mover, target = jump

        def placed(operation: Index, free: Array) -> Array:
            ready = self._ready(schedule, way, operation, but=resource)
            return jnp.maximum(free, ready) + element(self._durations, operation)

        def pass_one(now: Any) -> Any:
            operation = element(schedule.previous, 1 - way, resource, now[0])
            free = placed(operation, now[1])
            longest = jnp.maximum(now[2], free + self._ready(schedule, 1 - way, operation, but=resource))
            return (
                operation,
                free,
                longest,
                jnp.maximum(now[3], element(expiries, _arc(way, operation, mover))),
            )

        free = element(schedule.ends, way, element(schedule.previous, way, resource, mover))
        first = jnp.where(is_wanted, mover, target), free, free, jnp.int32(0)
        _, free, longest, expiry = lax.while_loop(lambda now: now[0] != target, pass_one, first)
        behind = element(schedule.ends, 1 - way, element(schedule.previous, 1 - way, resource, target))
        rest = jnp.maximum(behind, self._ready(schedule, 1 - way, mover, but=resource))
        return jnp.maximum(longest, placed(mover, free) + rest), expiry

    def made(
        self, jump: _Jump, schedule: Schedule, expiries: Array, expiry: Index
    ) -> tuple[Schedule, Array, Array]:
        """Also gives the first ranks that change, and forbids the way back."""
        (way, resource, mover, target), previous = jump, schedule.previous

        def forbid(now: tuple[Index, Array]) -> tuple[Index, Array]:
            passed = element(previous, 1 - way, resource, now[0])
            return passed, with_element(now[1], expiry, _arc(way, mover, passed))

        expiries = lax.while_loop(lambda now: now[0] != target, forbid, (mover, expiries))[1]
        before, after, behind = (
            element(previous, side, resource, one)
            for side, one in ((way, mover), (1 - way, mover), (1 - way, target))
        )
        links = jnp.stack([before, after, target, mover, mover, behind])

        def relink(turn: Index, previous: Array) -> Array:
            return with_element(
                previous, element(links, turn ^ 1), way ^ turn & 1 ^ 1, resource, element(links, turn)
            )

        schedule = schedule._replace(previous=loop(0, 6 * (mover != target), relink, previous))
        first, last = (
            self.rank_in(way, jnp.where(schedule.order == one, iota(self._none), 0).max())
            for one in (mover, target)
        )
        changed = jnp.where(iota(2) == way, first, self._none - 1 - last)
        return schedule._replace(order=self.resorted(schedule, way, first, last)), changed, expiries

    def resorted(self, schedule: Schedule, way: Index, first: Index, last: Index) -> Int[Array, "L"]:
        """The operation of the first rank goes behind that of the last, with all that wait for it."""

        def mark(rank: Index, is_dragged: Array) -> Array:
            operation, waits = element(schedule.order, self.rank_in(way, rank)), rank == first
            for kind in range(self._kinds):
                waits |= element(is_dragged, element(schedule.previous, way, kind, operation))
            return with_element(is_dragged, waits, operation)

        is_dragged, span = loop(first, last + 1, mark, jnp.zeros(self._none + 1, bool)), last + 1 - first

        def place(turn: Index, now: tuple[Array, Index]) -> tuple[Array, Index]:
            is_second = turn >= span
            operation = element(schedule.order, self.rank_in(way, first + turn - span * is_second))
            is_due = element(is_dragged, operation) == is_second
            return with_element(
                now[0], operation, jnp.where(is_due, self.rank_in(way, now[1]), self._none)
            ), now[1] + is_due

        return loop(0, 2 * span, place, (jnp.pad(schedule.order, (0, 1)), first))[0][:-1]
