"""Chooses the devices that a search starts on, and what a card is to do for it. No estimate has a say."""

from contextlib import suppress
from typing import NamedTuple

from jaxperm._hardware import _hosts
from jaxperm._hardware._batching import Batching
from jaxperm._model._problem import BaseProblem
from jaxperm._model._stop import Stop
from jaxperm._running._findings import shaped
from jaxperm._running._memory import fitted
from jaxperm._running.card._beside import CardBeside
from jaxperm._running.card._card import Card
from jaxperm._running.card._instead import CardInstead
from jaxperm._structure._discovery import Findings
from jaxperm._support._errors import InputError
from jaxperm.algorithms._generation import Search
from jaxperm.algorithms._parameters import Algorithm
from jaxperm.algorithms._problem import Preset
from jaxperm.algorithms._sweeping import dealt_evenly, has_wide_form, is_resizable

# The card's compiler, and then the thread that drives it, need a core. With few, that would cost too much.
_FEWEST_CORES_TO_SPARE_ONE = 5
_WIDE_FORM_NEEDS_A_CLOCK = (
    "the card was not used, so that this run repeats. It searches beside the cores under a limit on seconds "
    'alone, and by itself if batching is "vmap"'
)


class Placement(NamedTuple):
    search: Search
    """On the devices where it starts."""
    card: Batching | None = None
    """One that is to help the cores."""
    spares_a_core: bool = False
    notes: tuple[str, ...] = ()

    @property
    def own_card(self) -> Batching | None:
        """If the search runs there from the start."""
        batching = self.search.batching
        return None if batching.is_on_cpu else Batching(False, tuple(batching.sharding.addressable_devices))

    def shaped(
        self, problem: BaseProblem, findings: Findings | None, stop: Stop
    ) -> tuple[Search, Stop, Card | None]:
        """The search for this copy of the problem, its limits, and the card's part in it."""
        planned = self.search._replace(problem=problem)
        search, limits = shaped(planned, findings, stop)
        search = fitted(dealt_evenly(search) if self.spares_a_core else search)
        if not self.card:
            return search, limits, None
        if not has_wide_form(planned.algorithm):
            return search, limits, CardInstead(self.card)
        wide = Search(problem, planned.algorithm._changed(sweeps=True), self.card)
        return search, limits, CardBeside(self.card, lambda: shaped(wide, findings, stop)[0])


def placed(problem: BaseProblem, algorithm: Algorithm, preset: Preset, path: str) -> Placement:
    policy = preset.repair
    spared = int(policy.workers * policy.time_share) if policy and not policy.synchronous else 0
    batching = Batching.named(path).shared_by(algorithm.islands, spared)
    if policy and _hosts.spans_hosts(batching):
        raise InputError("repair cannot run across hosts. Set `repair` to false, or use one host")
    # Hosts could not agree on when to move, so theirs stays where JAX puts it.
    if path == "auto" and not _hosts.spans_hosts(batching) and (card := Batching.of_card(algorithm.islands)):
        # Raised if JAX has no CPU, or the host too little memory. The card then searches alone.
        with suppress(InputError):
            return _on_the_cores(problem, algorithm, preset.stop, card, spared)
    return Placement(fitted(Search(problem, algorithm, batching)))


def _on_the_cores(
    problem: BaseProblem, algorithm: Algorithm, stop: Stop, card: Batching, spared: int
) -> Placement:
    cores, is_beside = Batching.named("native"), has_wide_form(algorithm) and not stop._must_repeat
    spares = is_beside and is_resizable(algorithm) and len(cores.devices) >= _FEWEST_CORES_TO_SPARE_ONE
    search = fitted(Search(problem, algorithm, cores.shared_by(algorithm.islands, spared + spares)))
    if has_wide_form(algorithm) and not is_beside:
        return Placement(search, notes=(_WIDE_FORM_NEEDS_A_CLOCK,))
    return Placement(search, card, spares)
