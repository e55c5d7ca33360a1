"""What the annealing derives from an instance, on the host."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from ._tables import MEAN, NEAREST_ALLOWED, SWING, Tables

LEVELS = 1024
# What is at stake differs between interventions by many orders of magnitude. The annealing starts at the
# scale of the dearer ones, and ends well below that of the cheaper ones.
_DEARER, _CHEAPER = 0.75, 0.25
_HOT, _COLD = 0.3, 0.003
_SAMPLED_CELLS = 2**16


class Guide(NamedTuple):
    by_mean: Int[Array, "I*T"]
    """The allowed starts of each intervention, from the least mean risk on."""
    choices: Int[Array, "I"]
    """How many those are."""
    partners: Int[Array, "2*E 3"]
    """For one intervention after the other: a partner in an exclusion, the season, and the exclusion."""
    first_partners: Int[Array, "I+1"]
    typical_move: Float[Array, ""]
    typical_workloads: Float[Array, "C"]
    temperatures: Float[Array, "LEVELS"]


def guide_for(tables: Tables) -> Guide:
    host: Any = tables
    options = host.options.reshape(tables.interventions, tables.periods, -1)
    means = np.where(
        options[..., NEAREST_ALLOWED] == np.arange(tables.periods)[None], options[..., MEAN], np.nan
    )
    sampled = slice(None, None, 1 + len(tables.workloads) // _SAMPLED_CELLS)
    stakes = np.nanmedian(means + options[..., SWING] / 8, axis=1)
    cheap_move, typical_move = np.quantile(stakes[stakes > 0] if stakes.any() else 1, [_CHEAPER, _DEARER])
    workloads = host.workloads[sampled].astype(float)
    sides = np.column_stack([host.exclusions, np.arange(len(tables.exclusions))])
    sides = np.concatenate([sides, sides[:, [1, 0, 2, 3]]])
    # The exclusion that only keeps the table from being empty belongs to nobody.
    owners = np.where(sides[:, 0] == sides[:, 1], tables.interventions, sides[:, 0])
    order = np.argsort(owners, kind="stable")
    wholes = [
        np.argsort(means, axis=1, kind="stable").ravel(),
        np.isfinite(means).sum(axis=1),
        sides[order, 1:],
        np.searchsorted(owners[order], np.arange(tables.interventions + 1)),
    ]
    reals = [
        typical_move,
        np.maximum(workloads.sum(axis=0), 1) / np.maximum(np.count_nonzero(workloads, axis=0), 1),
        np.geomspace(_HOT * typical_move, _COLD * cheap_move, LEVELS),
    ]
    parts: list[Any] = [
        *(part.astype(np.int32) for part in wholes),
        *(np.asarray(part, np.float32) for part in reals),
    ]
    return Guide(*parts)
