"""A plan that is built beside a search's start-up, once it looks as if no generation will end in time."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxperm._hardware._batching import Batching
from jaxperm._running._run import Run
from jaxperm._running._solutions import solutions_in
from jaxperm._running._threads import has_same_settings, in_background
from jaxperm.algorithms._search import Search
from jaxperm.kernels import PAD
from jaxperm.kernels._native import COMPILER_OPTIONS
from jaxperm.kernels.types import Genes

# Building begins when this share of the limit is left, or on a long search so many seconds.
_SHARE_LEFT, _MOST_SECONDS_LEFT = 0.4, 30


class Fallback:
    def __init__(self, run: Run, is_wanted: bool) -> None:
        self._run = run
        self._building: Future[list[Any]] | None = None
        self._is_wanted = is_wanted and bool(run.stop.seconds) and run.search.method.has_a_quick_plan

    def build_if_due(self) -> None:
        """Before the search is compiled, which would slow this down."""
        if building := self._begun_if_due():
            wait([building])

    def watching(self, gives_up: Callable[[], bool]) -> Callable[[], bool]:
        """The same test for a wait, which also begins the building when that is due."""

        def watch() -> bool:
            self._begun_if_due()
            return gives_up()

        return watch

    def sequences(self) -> list[Any]:
        """For a search whose time is up. Empty if that has had a generation, or if nothing can be built."""
        if not self._is_needed:
            return []
        return self._building.result() if self._building else self._built()

    def _begun_if_due(self) -> Future[list[Any]] | None:
        limit = self._run.stop._deadline
        is_due = limit - self._run.clock() < min(_SHARE_LEFT * limit, _MOST_SECONDS_LEFT)
        if is_due and self._is_needed and not self._building and has_same_settings():
            self._building = in_background(self._built)
        return self._building

    @property
    def _is_needed(self) -> bool:
        return self._is_wanted and self._run.history.generation <= 0

    def _built(self) -> list[Any]:
        search = self._run.search._replace(batching=Batching.for_host())
        with jax.default_device(search.batching.devices[0]):
            genes = np.asarray(_quick_plan(search))
        sequences = [genes[genes != PAD].astype(np.int64)]
        # What scores and checks it is then compiled too.
        solutions_in(self._run.program, None, late=sequences)
        return sequences


@partial(jax.jit, compiler_options=COMPILER_OPTIONS)
def _quick_plan(search: Search) -> Genes:
    return search.method.quick_plan(search)
