"""Annealing in sweeps: of many moves on one plan, those that share no list are made together."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxperm._evaluators._lists import Items, Lists, Walk
from jaxperm._list_search._annealing import Annealed, within
from jaxperm._list_search._climate import Climate, no_record
from jaxperm._list_search._lineup import Lineup, Splice
from jaxperm._list_search._plans import OUT, Plan
from jaxperm._list_search._splicing import Proposal, proposed
from jaxperm._list_search._tariff import AllParts, Cost, Tariff
from jaxperm._list_search._walks import parts_of, scored
from jaxperm._model._space import list_count
from jaxperm.kernels import count, either, iota, load, loop, precedes, random, take
from jaxperm.kernels.types import Index, Key, Share

# The share of the worse moves that the objectives alone would accept, as a schedule starts and ends.
_HEATS = 0.06, 0.0003
# In usual changes of the objective. A smaller rise is only rounding.
_NOISE = 1e-3


def swept(
    key: Key,
    form: Lists,
    walk: Walk,
    start: tuple[Plan, Climate],
    size: tuple[int, int],
    span: tuple[Share, Share],
) -> Annealed:
    """`size` has the number of sweeps, and the moves in each. The plan must keep the rules of its space."""
    (plan, climate), (sweeps, width), lists = start, size, list_count(form.space)

    def sweep(number: Index, now: tuple[Annealed, AllParts]) -> tuple[Annealed, AllParts]:
        (plan, best, record, climate), parts = now
        lineup, words = Lineup.of(plan, lists), random.bits(random.derive(key, number), iota(width))
        proposals = jax.vmap(partial(proposed, form, lineup))(words)
        new_parts, keeps_the_rules = scored(form, walk, lineup, proposals)
        tariff = Tariff.of(form, walk, climate.weights, parts, count(plan.lists >= 0))
        rises, fines = jax.vmap(partial(_rises, tariff, parts))(proposals, new_parts)
        is_move = proposals.is_sound & keeps_the_rules
        margins = climate.temperature * jax.vmap(random.exponential)(random.remix(words, -1)) - rises - fines
        owners = _owners(form, lineup, proposals, jnp.where(is_move & (margins >= 0), margins, -1))
        plan, parts = (
            _carried_out(form, lineup, proposals, owners),
            _renewed(parts, proposals, new_parts, owners),
        )
        scores = form.scores(walk, parts, plan.lists == OUT)
        own = climate.standing(form, scores)
        best, record = either(precedes(record, own), (best, record), (plan, own))
        # Until a plan is feasible, the prices rise and the temperature must keep up with them.
        rises += jnp.where(record[0] > 0, fines, 0)
        is_worse = is_move & (rises > _NOISE)
        accepted = jnp.where(is_worse, jnp.exp(-rises / climate.temperature), 0).sum()
        progress = within(span, number, sweeps)
        climate = climate.steered(count(is_worse).astype(jnp.float32), accepted, _HEATS, progress)
        climate = climate.repriced(form, scores, jnp.int32(len(plan.lists)), progress)
        return Annealed(plan, best, record, climate), parts

    first = Annealed(plan, plan, no_record(form), climate)
    return loop(0, sweeps, sweep, (first, parts_of(form, walk, Lineup.of(plan, lists))))[0]


def _rises(
    tariff: Tariff, parts: AllParts, proposal: Proposal, new: Float[Array, "2 P"]
) -> tuple[Cost, Cost]:
    """By the objectives, and by the constraints."""
    numbers, rises = proposal.splices.number, jnp.zeros(2, jnp.float32)
    for number, own in zip(numbers, new, strict=True):
        rise = jnp.stack(tariff.rises(list(own), list(load(parts, number))))
        rises += jnp.where(number < len(parts), rise, 0)
    if not tariff.form.is_separable:
        after = parts.at[numbers].set(new, mode="drop")
        rises += jnp.stack(tariff.shared_rises(tariff.shared(after), tariff.shared(parts)))
    if tariff.form.items.absences is not None:
        for item, sign in ((proposal.leaving, 1), (proposal.entering, -1)):
            rises += jnp.where(item >= 0, sign * jnp.stack(tariff.absence(item)), 0)
    return rises[0], rises[1]


def _claim_of(items: Items, lineup: Lineup, item: Index) -> Index:
    """What a move must win to change an item: its list, or if it is out, a number of its own."""
    number = load(lineup.lists, item)
    return jnp.where(number == lineup.out, lineup.out + items.pair_of(item)[0], number)


def _owners(
    form: Lists, lineup: Lineup, proposals: Proposal, margins: Float[Array, "moves"]
) -> Int[Array, "V+n"]:
    """For each claim: the move that has the greatest margin on both of its own, or -1."""
    moves, numbers = iota(len(margins)), proposals.splices.number
    entering = jax.vmap(partial(_claim_of, form.items, lineup))(proposals.entering)
    claims = jnp.where(
        numbers < lineup.out, numbers, jnp.where(proposals.entering < 0, numbers[:, 0], entering)[:, None]
    )
    # The bits of a positive float compare as it does. The lowest give way to the move's number.
    keys = lax.bitcast_convert_type(margins, jnp.int32) & -(2 ** len(moves).bit_length()) | moves
    nobody = jnp.full(lineup.out + len(lineup.items), -1, jnp.int32)
    wins = (take(nobody.at[claims].max(keys[:, None]), claims) == keys[:, None]).all(axis=1) & (margins >= 0)
    if not form.can_be_divided:
        wins &= keys == keys.max()
    return nobody.at[claims].max(jnp.where(wins, moves, -1)[:, None])


def _carried_out(form: Lists, lineup: Lineup, proposals: Proposal, owners: Int[Array, "V+n"]) -> Plan:
    def of_item(item: Index, position: Index, number: Index, gene: Index) -> Plan:
        owner = load(owners, _claim_of(form.items, lineup, item))
        own: Proposal = jax.tree.map(lambda rows: load(rows, owner), proposals)
        places = jax.vmap(Splice.place, (0, None))(own.splices, position)
        target = jnp.where(places >= 0, own.splices.number, OUT).max()
        old = Plan(jnp.where(number == lineup.out, OUT, number), position - load(lineup.starts, number), gene)
        return either(
            owner >= 0, Plan(target, places.max(), jnp.where(item == own.seed, own.gene, gene)), old
        )

    return jax.vmap(of_item)(iota(len(lineup.items)), lineup.positions, lineup.lists, lineup.genes)


def _renewed(parts: AllParts, proposals: Proposal, new: Float[Array, "moves 2 P"], owners: Array) -> AllParts:
    owners = owners[: len(parts)]
    sides = take(proposals.splices.number[:, 1], owners) == iota(len(parts))
    return jnp.where((owners >= 0)[:, None], take(new.reshape(-1, new.shape[-1]), 2 * owners + sides), parts)
