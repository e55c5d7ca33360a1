"""The one annealing loop: the schedule, acceptance, keeping the best, and penalties that adapt."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxperm.kernels import random
from jaxperm.kernels._arrays import either, precedes, worst
from jaxperm.kernels._loops import for_any_row, iota, loop, when, with_sequential_form
from jaxperm.kernels._pytree import Pytree
from jaxperm.kernels.types import Flag, Index, Key, Share, Word


class Terms(NamedTuple):
    """What a move may know besides its state."""

    number: Index
    """How many moves came before."""
    done: Share
    """The share of the blocks that have ended."""
    allowance: Float[Array, ""]
    """The greatest rise that will be accepted, so that scoring can give up early."""
    penalties: Any
    """The present prices, if `anneal` was given `Penalties`."""


class Penalties(NamedTuple):
    """After each block, the price of each constraint that is violated rises, and the others fall."""

    first: Any
    """Shaped like the move's `violations`, as are the two limits."""
    lightest: Any
    """The least price."""
    heaviest: Any
    """The greatest price."""
    tighten: ArrayLike
    """The factor by which a price rises."""
    relax: ArrayLike
    """The factor by which it falls."""
    ease: ArrayLike | None = None
    """In place of `relax`, after a block that saw nothing feasible."""


class Move(Pytree):
    """Subclass this, keep data in attributes, and write `propose` and `standing`. A state is any pytree."""

    keeps: ClassVar[str] = "accepted"
    """What may be the best: the "accepted" states, all "proposed", those that end "blocks", or the "last"."""
    side_by_side: ClassVar[int] = 1
    """How many moves are proposed at once under `vmap`, unless all are kept. That changes no result."""

    def propose(self, state: Any, word: Word, terms: Terms) -> tuple[Any, Array]:
        """A change of the `state` that the random `word` decides, and by how much it would raise the cost.

        That cost includes the penalties in `terms`.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method `propose`")

    def settle(self, state: Any, change: Any, is_accepted: Flag) -> Any:
        """The next state, with the `change` if it `is_accepted`. By default a change is itself a state."""
        return either(is_accepted, change, state)

    def standing(self, state: Any) -> tuple[Array, ...]:
        """Ranks a `state`: compared in order, lower is better. With constraints, the violation is first."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `standing`")

    def plan(self, state: Any) -> Any:
        """The part of a state that is kept of the best."""
        return state

    def violations(self, state: Any) -> Any:
        """Above 0 for each constraint that the `state` violates. Only `Penalties` need this."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `violations`")

    def repriced(self, state: Any, penalties: Any) -> Any:
        """The state once the penalties have changed."""
        return state

    def tallied(self, state: Any, changes: Any, were_tried: Bool[Array, "k"]) -> Any:
        """The `state` after it has noted those `changes` that `were_tried`. Only the last may be accepted."""
        return state

    def reviewed(self, state: Any, terms: Terms) -> Any:
        """The `state` after a block with these `terms`, for a move that learns."""
        return state

    def goes_on(self, state: Any) -> Flag | bool:
        """False for a `state` at which the annealing may end early."""
        return True


class _Chain(NamedTuple):
    state: Any
    best: Any
    record: tuple[Array, ...]
    was_feasible: Flag | None = None
    """At some time in this block. Only `ease` needs it."""


def anneal(
    key: Key,
    move: Move,
    start: Any,
    moves: Index | int,
    temperature: Callable[[Share], ArrayLike],
    *,
    block: Index | int = 1,
    forgets: Index | int = 0,
    penalties: Penalties | None = None,
) -> Any:
    """Tries so many moves from the state `start`, and returns the plan of the best state.

    Args:
        key: The source of its random choices.
        move: Proposes changes, and takes them.
        temperature: A function of the share of the blocks that have ended.
        block: The moves from one change of the temperature and the penalties to the next.
        forgets: Before each of so many first blocks, the best so far gives way to any state that violates no
            more. Otherwise a chain that goes on in the next call would always return to its start.
        penalties: How the prices of constraints change, for a move that has `violations`.
    """
    last, _ = run_chain(key, move, start, moves, temperature, block, forgets, penalties)
    return move.plan(last.state) if move.keeps == "last" else last.best


def run_chain(
    key: Key,
    move: Move,
    start: Any,
    moves: Index | int,
    temperature: Callable[[Share], ArrayLike],
    block: Index | int,
    forgets: Index | int,
    penalties: Penalties | None,
) -> tuple[_Chain, Any]:
    """As `anneal`, but gives the last state and the last prices as well as the best plan."""
    blocks, eases = -(-moves // block), penalties is not None and penalties.ease is not None

    def run_block(index: Index, carry: tuple[_Chain, Any]) -> tuple[_Chain, Any]:
        (chain, prices), done = carry, (index / blocks).astype(jnp.float32)
        if not isinstance(forgets, int) or forgets:
            costs = (jnp.where(index < forgets, worst(cost.dtype), cost) for cost in chain.record[1:])
            chain = chain._replace(record=(chain.record[0], *costs))
        if eases:
            chain = chain._replace(was_feasible=move.standing(chain.state)[0] == 0)
        # Here the allowance is still its mean, the temperature.
        terms = Terms(index * block, done, jnp.asarray(temperature(done), jnp.float32), prices)
        if isinstance(block, int) and block == 1 and move.goes_on(chain.state) is True:
            chain = _after_one(key, move, chain, terms)
        else:
            moved = (
                _moved_side_by_side if move.side_by_side > 1 and move.keeps != "proposed" else _moved_in_turn
            )
            chain = moved(key, move, chain, terms, jnp.minimum(terms.number + block, moves))
        chain = _noted(move, chain, chain.state, jnp.bool_(True)) if move.keeps == "blocks" else chain
        if penalties:
            prices = _adapted(penalties, prices, move.violations(chain.state), chain.was_feasible)
            chain = chain._replace(state=move.repriced(chain.state, prices))
        return chain._replace(state=move.reviewed(chain.state, terms)), prices

    best, record = (None, ()) if move.keeps == "last" else (move.plan(start), move.standing(start))
    chain = _Chain(start, best, record, jnp.bool_(False) if eases else None)
    return loop(0, blocks, run_block, (chain, penalties.first if penalties else None))


def _adapted(penalties: Penalties, prices: Any, violations: Any, was_feasible: Any) -> Any:
    tighten, relax = (jnp.asarray(factor, jnp.float32) for factor in (penalties.tighten, penalties.relax))
    relax = relax if penalties.ease is None else jnp.where(was_feasible, relax, penalties.ease)

    def adapted(price: Array, violation: Array, lightest: Array, heaviest: Array) -> Array:
        return jnp.clip(price * jnp.where(violation > 0, tighten, relax), lightest, heaviest)

    return jax.tree.map(adapted, prices, violations, penalties.lightest, penalties.heaviest)


def _tried(key: Key, move: Move, state: Any, terms: Terms) -> tuple[Any, Flag]:
    word = random.bits(key, terms.number)
    allowance = terms.allowance * random.exponential(random.remix(word, -1))
    change, rise = move.propose(state, word, terms._replace(allowance=allowance))
    return change, rise <= allowance.astype(rise.dtype)


def _after_one(key: Key, move: Move, chain: _Chain, terms: Terms) -> _Chain:
    change, is_accepted = _tried(key, move, chain.state, terms)
    if type(move).tallied is not Move.tallied:
        stack = jax.tree.map(lambda one: one[None], change)
        chain = chain._replace(state=move.tallied(chain.state, stack, jnp.ones(1, bool)))
    return _settled(move, chain, change, is_accepted)


def _settled(move: Move, chain: _Chain, change: Any, is_accepted: Flag) -> _Chain:
    if move.keeps == "proposed":
        chain = _noted(move, chain, change, jnp.bool_(True))
    chain = chain._replace(state=move.settle(chain.state, change, is_accepted))
    if chain.was_feasible is not None:
        chain = chain._replace(was_feasible=chain.was_feasible | (move.standing(chain.state)[0] == 0))
    return _noted(move, chain, chain.state, is_accepted) if move.keeps == "accepted" else chain


def _noted(move: Move, chain: _Chain, state: Any, counts: Flag) -> _Chain:
    standing = move.standing(state)
    is_best = counts & ~precedes(chain.record, standing)
    best, record = _replaced_if(is_best, (move.plan(state), standing), (chain.best, chain.record))
    return chain._replace(best=best, record=record)


# A loop of no trips costs less than choosing between two sets of arrays.
@with_sequential_form(lambda flag, new, old: when(flag, lambda _: new, old))
def _replaced_if(flag: Flag, new: Any, old: Any) -> Any:
    return either(flag, new, old)


def _moved_in_turn(key: Key, move: Move, chain: _Chain, terms: Terms, end: Index) -> _Chain:
    def attempt(carry: tuple[_Chain, Index]) -> tuple[_Chain, Index]:
        chain, number = carry
        return _after_one(key, move, chain, terms._replace(number=number)), number + 1

    return lax.while_loop(partial(_goes_on, move, end), attempt, (chain, terms.number))[0]


@with_sequential_form(_moved_in_turn)
def _moved_side_by_side(key: Key, move: Move, chain: _Chain, terms: Terms, end: Index) -> _Chain:
    """Scores the next moves at once and takes the first that is accepted, as one by one would."""

    def attempt(carry: tuple[_Chain, Index]) -> tuple[_Chain, Index]:
        chain, numbers = carry[0], carry[1] + iota(move.side_by_side)
        tried = jax.vmap(lambda number: _tried(key, move, chain.state, terms._replace(number=number)))
        changes, accepted = tried(numbers)
        is_due = (numbers < end) & move.goes_on(chain.state)
        accepted &= is_due
        at = lax.argmax(accepted, 0, jnp.int32)
        last = jnp.where(accepted[at], numbers[at], numbers[-1])
        chain = chain._replace(state=move.tallied(chain.state, changes, (numbers <= last) & is_due))
        return _settled(move, chain, jax.tree.map(lambda rows: rows[at], changes), accepted[at]), last + 1

    start = chain, terms.number
    return lax.while_loop(lambda now: for_any_row(_goes_on(move, end, now)), attempt, start)[0]


def _goes_on(move: Move, end: Index, now: tuple[_Chain, Index]) -> Flag:
    return (now[1] < end) & move.goes_on(now[0].state)
