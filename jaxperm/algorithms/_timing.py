"""Where a generation lies within a search's budget."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxperm.kernels.types import Flag, Share

_STAGES = 8


class Timing(NamedTuple):
    before: Share
    after: Share
    is_by_clock: Flag
    """Whether the seconds are running out sooner than any count."""

    @property
    def stage(self) -> Share:
        """In a few steps, so that the clock has no say in a search that ends well before its time."""
        return jnp.floor(self.after * _STAGES) / _STAGES
