"""The iteration over the limit on time, with each of the methods that decide one limit."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import TYPE_CHECKING, Any

from jaxperm import Proof, Solver

from ._branching import branch_and_bound
from ._columns import Columns
from ._first_plan import finishing_time
from ._models import Decision, Reduced
from ._rounding import in_evolved_order, in_file_order

if TYPE_CHECKING:
    from ._problem import Evacuation

# Each turn gives the limits that are still open more time, so that a hard one cannot use it all.
_FIRST_SECONDS, _GROWTH = 2.0, 3
Decide = Callable[[int, float, int], Decision]


def _iterated(
    problem: "Evacuation",
    sequence: Any,
    solve: Solver,
    decide: Decide,
    bounds: Sequence[Callable[[int], bool]] = (),
) -> Iterator[Any]:
    """Yields ever better plans and bounds. `decide` takes a limit, its seconds and the turn."""
    instance = problem._instance
    low, high = int(problem._tables.lower_bound), finishing_time(instance, problem._counts(sequence))
    for at, refutes in enumerate([lambda limit: _reduced(problem, limit).relaxed(solve).is_refuted, *bounds]):
        # A tighter bound is most likely just above the last.
        top, stride = high, 0 if at else high
        while low < top and solve.seconds_left:
            if refutes(limit := min(low + stride, (low + top) // 2)):
                yield Proof(instance.minutes(low := instance.next_delivery(limit)))
                stride = 2 * stride + 1
            else:
                top = limit
    for turn in count():
        floor, stride = low, 0 if bounds else high
        while floor < high and solve.seconds_left:
            limit = min(floor + stride, (floor + high) // 2)
            counts, is_refuted = decide(limit, _FIRST_SECONDS * _GROWTH**turn, turn)
            if counts is not None and (time := finishing_time(instance, counts)) <= limit:
                high = time
                yield problem._sequence(counts)
                continue
            floor, stride = instance.next_delivery(limit), 2 * stride + (floor > low)
            if is_refuted:
                yield Proof(instance.minutes(low := floor))
        if low >= high or not solve.seconds_left:
            return


def _reduced(problem: "Evacuation", limit: int) -> Reduced:
    return Reduced(problem._instance.loads(limit), problem._instance.people, problem._instance.vehicles)


def by_milp(problem: "Evacuation", sequence: Any, solve: Solver) -> Iterator[Any]:
    return _iterated(
        problem, sequence, solve, lambda limit, time, _: _reduced(problem, limit).exact(solve, time)
    )


def by_columns(problem: "Evacuation", sequence: Any, solve: Solver) -> Iterator[Any]:
    columns = Columns(problem._instance, solve)
    return _iterated(problem, sequence, solve, columns.decide, [columns.refutes])


def _by_branching(problem: "Evacuation", sequence: Any, solve: Solver, upper_bound: Any) -> Iterator[Any]:
    def decide(limit: int, seconds: float, turn: int) -> Decision:
        return branch_and_bound(upper_bound, problem._instance, limit, solve, seconds)

    return _iterated(problem, sequence, solve, decide)


def by_rounding(problem: "Evacuation", sequence: Any, solve: Solver) -> Iterator[Any]:
    return _by_branching(problem, sequence, solve, in_file_order)


def by_evolved_rounding(problem: "Evacuation", sequence: Any, solve: Solver) -> Iterator[Any]:
    return _by_branching(problem, sequence, solve, in_evolved_order)
