"""Chooses the devices that a search starts on, and what a card is to do for it. No estimate has a say."""

from contextlib import suppress
from typing import NamedTuple

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._hardware import _hosts
from jaxperm._hardware._batching import Batching
from jaxperm._model._problem import BaseProblem
from jaxperm._model._stop import Stop
from jaxperm._running._memory import fitted
from jaxperm._running.card._beside import CardBeside
from jaxperm._running.card._card import Card
from jaxperm._running.card._instead import CardInstead
from jaxperm._support._errors import InputError
from jaxperm.algorithms._genetic import Genetic
from jaxperm.algorithms._parameters import Algorithm, completed, has_sweep_form
from jaxperm.algorithms._plan import planned, survival_for
from jaxperm.algorithms._problem import Preset
from jaxperm.algorithms._search import Search
from jaxperm.algorithms._sizes import dealt_evenly, is_resizable

# The card's compiler, and then the thread that drives it, need a core. With few, that would cost too much.
_FEWEST_CORES_TO_SPARE_ONE = 5
_SWEEP_FORM_NEEDS_A_CLOCK = (
    "the card was not used, so that this run repeats. It searches beside the cores under a limit on seconds "
    'alone, and by itself if batching is "vmap"'
)


class Placement(NamedTuple):
    batching: Batching
    """The devices where the search starts."""
    card: Batching | None = None
    """One that is to help the cores."""
    spares_a_core: bool = False
    notes: tuple[str, ...] = ()

    @property
    def own_card(self) -> Batching | None:
        """If the search runs there from the start."""
        if self.batching.is_on_cpu:
            return None
        return Batching(False, tuple(self.batching.sharding.addressable_devices))

    @property
    def uses_a_card(self) -> bool:
        return bool(self.card or self.own_card)

    def planned(
        self, problem: BaseProblem, request: Algorithm, stop: Stop, evaluator: Evaluator | None
    ) -> tuple[Search, Card | None]:
        """The search on the first devices, and the card's part in it."""
        search = planned(problem, request, self.batching, stop, evaluator)
        search = fitted(dealt_evenly(search) if self.spares_a_core else search)
        if not (card := self.card):
            return search, None
        if not has_sweep_form(request):
            return search, CardInstead(card) if search.method.runs_on_either_path else None
        sweeping = request._changed(sweeps=True)
        return search, CardBeside(card, lambda: planned(problem, sweeping, card, stop, evaluator))


def placed(problem: BaseProblem, request: Algorithm, preset: Preset, path: str) -> Placement:
    policy = preset.repair
    spared = int(policy.workers * policy.time_share) if policy and not policy.synchronous else 0
    batching = Batching.named(path).shared_by(request.islands, spared)
    if policy and _hosts.spans_hosts(batching):
        raise InputError("repair cannot run across hosts. Set `repair` to false, or use one host")
    # Hosts could not agree on when to move, so theirs stays where JAX puts it.
    if path == "auto" and not _hosts.spans_hosts(batching) and (card := Batching.of_card(request.islands)):
        # Raised if JAX has no CPU, or the host too little memory. The card then searches alone.
        with suppress(InputError):
            return _on_the_cores(problem, request, preset.stop, card, spared)
    return Placement(_with_room(problem, request, batching))


def _on_the_cores(
    problem: BaseProblem, request: Algorithm, stop: Stop, card: Batching, spared: int
) -> Placement:
    cores, is_beside = Batching.named("native"), has_sweep_form(request) and not stop._must_repeat
    spares = is_beside and is_resizable(request) and len(cores.devices) >= _FEWEST_CORES_TO_SPARE_ONE
    cores = _with_room(problem, request, cores.shared_by(request.islands, spared + 1 if spares else spared))
    if has_sweep_form(request) and not is_beside:
        return Placement(cores, notes=(_SWEEP_FORM_NEEDS_A_CLOCK,))
    return Placement(cores, card, spares)


def _with_room(problem: BaseProblem, request: Algorithm, batching: Batching) -> Batching:
    """Those of the devices that have room for the population. It is refused now, before any tracing."""
    least = completed(request, population=2)
    return fitted(Search(problem, least, batching, Genetic(survival_for(request)))).batching
