"""An earlier plan and its pins as arrays, and how far a new plan has moved from it."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from jaxperm._model._list_functions import Totals
from jaxperm._model._space import Space, bounds_of
from jaxperm._plans._breakdown import owners_in
from jaxperm._plans._listing import Rows, nodes_in
from jaxperm._plans._pins import Pins
from jaxperm.kernels import PAD, Pytree, load
from jaxperm.kernels.types import Index

MOVED, WITH_MOVES = "moved", "with_moves"
Stays = tuple[Index, Index]
"""Along a list: the earlier place of the latest stop that was on it before, and how many have stayed."""
NONE_YET: Any = np.int32(-1), np.int32(0)


@dataclass(frozen=True, eq=False)
class Earlier(Pytree):
    """Its nodes are those that are left to plan, under their new numbers."""

    genes: Int[Any, "genes"]
    """For each gene of what is left, that of the whole problem."""
    pinned: Int[Any, "P"]
    """The pinned stops of all lists, and then -1."""
    owners: Int[Any, "P"]
    sizes: Int[Any, "V"]
    """How many stops of each list are pinned."""
    lists: Int[Any, "nodes"]
    places: Int[Any, "nodes"]
    """Where each node was. A new one has -1 for its list."""
    may_be_absent: Bool[Any, "nodes"]
    """False for a node that only fills the space, or that a pinned stop has served."""
    priced: str | None = None
    """The objective that moves have a price in."""
    price: Any = None
    """With the sign that makes that objective worse."""

    @classmethod
    def of(
        cls, whole: Space, left: Space, nodes: Int[np.ndarray, "k"], rows: Rows, pins: Pins, room: int
    ) -> "Earlier":
        """The space that is `left` has these `nodes` of the whole. So many pinned stops have `room`."""
        sources, is_real = np.pad(nodes, (0, left.nodes - len(nodes))), np.arange(left.nodes) < len(nodes)
        # A space with room gives every node the most modes that any has.
        modes = (
            np.arange(max(left.modes, default=1))[:, None]
            % np.take(whole.modes or [1], sources, mode="clip")[None]
        )
        genes = (sources[None] + whole.nodes * modes).ravel()
        if left.lists:
            genes[left.nodes - 1] = whole.nodes - 1
        lists, places = np.full((2, whole.nodes), -1)
        stops = nodes_in(whole, rows)
        lists[stops], places[stops] = owners_in(rows), np.arange(len(stops))
        lists[bounds_of(whole)[1] > 1] = -1
        for node, number in pins.homes.items():
            lists[node] = number if lists[node] == number else -1
        pinned = np.array([gene for row in pins.prefixes for gene in row], np.int32)
        spare = 0, max(room - len(pinned), 0)
        return cls(
            genes=genes.astype(np.int32),
            pinned=np.pad(pinned, spare, constant_values=PAD),
            owners=np.pad(owners_in(pins.prefixes), spare).astype(np.int32),
            sizes=np.array(list(map(len, pins.prefixes)), np.int32),
            lists=np.where(is_real, lists[sources], -1).astype(np.int32),
            places=places[sources].astype(np.int32),
            may_be_absent=is_real & ~np.isin(sources, pinned % whole.nodes),
        )

    def counted(self, number: Index, stays: Stays, gene: Index) -> Stays:
        """A stop stays if it is on its list, and not right behind one that used to come later."""
        node = gene % len(self.lists)
        is_own, place = (load(self.lists, node) == number) & (gene != PAD), load(self.places, node)
        return jnp.where(is_own, place, stays[0]), stays[1] + (is_own & (place > stays[0]))

    def with_moves(self, scores: Totals, stays: Index) -> Totals:
        """Counting those that stay lets a stop that is left out count as moved too."""
        return self.with_price(scores | {MOVED: (jnp.asarray(self.lists) >= 0).sum(dtype=jnp.int32) - stays})

    def with_price(self, scores: Totals) -> Totals:
        if self.priced is None or not scores.keys() & {self.priced, MOVED}:
            return scores
        return scores | {WITH_MOVES: scores.get(self.priced, 0) + self.price * scores.get(MOVED, 0)}
