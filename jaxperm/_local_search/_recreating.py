"""Ruin and recreate by the links alone, which also gives a greedy start."""

import jax.numpy as jnp
from jax import lax

from jaxperm._evaluators._sums import Links
from jaxperm._local_search._layout import nodes_of
from jaxperm._model._space import Space, bounds_of
from jaxperm.kernels import PAD, compact, count, for_any_row, iota, load, random, take
from jaxperm.kernels.types import Flag, Genes, Index, Key, Mask

_BLINK_ONE_IN = 16
_GREATEST_RUIN = 0.3


def recreated(key: Key, space: Space, links: Links, x: Genes, wholly: Flag) -> Genes:
    """Takes out all genes, or those near a random one, and puts each back where it costs least.

    In half of the partial ruins, the genes that a sequence can do without stay out.
    """
    here, size = iota(len(x)), count(x != PAD)
    low, behind = int(space.ends[0] is not None), int(space.ends[1] is not None)
    is_ruined = (here >= low) & (here < size - behind) & (wholly | _near_one(key, links, x, size))
    ruined, gone = compact(x, is_ruined), count(is_ruined)
    is_optional = jnp.asarray(bounds_of(space)[0] == 0) & ~wholly & random.chance(key, 2, 0.5)

    def put_back(now: tuple[Genes, Index, Index]) -> tuple[Genes, Index, Index]:
        (kept, size, turn), gene = now, load(ruined, now[2])
        after = jnp.where(here < size, kept, links.outside)
        before = jnp.where(here > 0, jnp.roll(after, 1), links.outside)
        costs = (links(before, gene) + links(gene, after) - links(before, after)).astype(jnp.float32)
        costs = jnp.where(random.bits(random.derive(key, turn), here) % _BLINK_ONE_IN == 0, 1e37, costs)
        at = lax.argmin(
            jnp.where((here >= low) & (here <= size - behind), jnp.nan_to_num(costs), jnp.inf), 0, jnp.int32
        )
        stays_out = load(is_optional, nodes_of(space, gene)) & (size + gone - turn > space.min_length)
        stays_out |= turn >= gone
        longer = jnp.where(here < at, kept, jnp.where(here == at, gene, jnp.roll(kept, 1)))
        return jnp.where(stays_out, kept, longer), size + ~stays_out, turn + 1

    kept = jnp.where(here < size - gone, compact(x, ~is_ruined), PAD)
    return lax.while_loop(
        lambda now: for_any_row(now[2] < gone), put_back, (kept, size - gone, jnp.int32(0))
    )[0]


def _near_one(key: Key, links: Links, x: Genes, size: Index) -> Mask:
    """The radius is the least of a few random distances, so that no sort is needed."""
    distances = links(load(x, random.below(key, 0, jnp.maximum(size, 1))), jnp.maximum(x, 0))
    samples = random.below(key, 3 + iota(round(2 / _GREATEST_RUIN)), jnp.maximum(size, 1))
    return distances <= take(distances, samples).min()
