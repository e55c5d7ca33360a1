"""However a fleet is written, its lists are found, and the search scores every plan as a plain loop does."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from lists import fleet_models as models
from support import quick_only

from jaxperm import Memetic, Problem, Space, Stop, describe, score, solve
from jaxperm._compiling._program import Program
from jaxperm._evaluators._lists import Lists
from jaxperm._model._validation import precision_for
from jaxperm._precision._samples import random_sample
from jaxperm._recognisers import _lists
from jaxperm._structure._probe import padded

SPELLINGS = ["StopByStop", "AsAWhole", "Vmapped", "MappedWithAMask", "Looped", "Iterated", "InArrays", "Flat"]
SPELLINGS += ["ScannedOverTheVans", "CountedOverTheVans", "ToTheNextStop", "FromTheLastStop"]
SPELLINGS += ["Sorting", "Budget", *models.Lengths.WAYS]


@functools.cache
def examined(name, vans=4):
    options = {"vans": vans, "space": models.optional(24, vans, required=8)}
    model = (
        models.Lengths(name, **options) if name in models.Lengths.WAYS else getattr(models, name)(**options)
    )
    problem = Program.of(model, Memetic()).problem
    with precision_for(problem):
        return model, problem, _lists._recognised(problem).evaluator.form


# With two vans, the axis of the lists is as long as that of the shortest traced sequence.
@pytest.mark.parametrize("vans", quick_only([4, 2], 4))
@pytest.mark.parametrize("name", quick_only(SPELLINGS, "Vmapped", "Looped", "Flat", "Sorting", "spread"))
def test_the_lists_give_the_scores(name, vans):
    (model, problem, form), rng = examined(name, vans), np.random.default_rng(1)
    samples = [random_sample(model.space, rng) for _ in range(12)]
    expected = np.array([model.reference(model.space.decode(one)["lists"]) for one in samples])
    assert bool(form.widths) == (name == "Sorting")
    if form.offsets is None:
        np.testing.assert_allclose([list(score(model, one).values()) for one in samples[:3]], expected[:3])
    else:
        found = form.values_of(problem, padded(model.space, samples))
        found[:, 1:] = np.maximum(found[:, 1:], 0)
        np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.slow
def test_only_sums_and_maxima_can_be_divided():
    names = ["Flat", "longest", "spread", "blend", "deviation", "Budget"]
    assert [examined(name)[2].is_separable for name in names] == [True] * 4 + [False] * 2


def test_neighbours_are_the_nearest_places_and_a_load_needs_no_walk():
    model, _, form = examined("StopByStop")
    km = np.take_along_axis(model.km[:-1], form.items.neighbours[:, :24], axis=1)
    assert (np.diff(km, axis=1) >= 0).all()
    # The load, the place and the time, and then the cost and the lateness so far.
    assert form.drifts == (True, False, False, True, True)


class Unpaired(models.Vmapped):
    """The first two stops must share a van, which no list can tell by itself."""

    def evaluate(self, sequence):
        cost, late, overload = super().evaluate(sequence)
        vans = jnp.cumsum(sequence == self.space.nodes - 1)
        return (
            cost + 100 * (vans[jnp.argmax(sequence == 0)] != vans[jnp.argmax(sequence == 1)]),
            late,
            overload,
        )


class CountsThePadding(models.Vmapped):
    def evaluate(self, sequence):
        cost, late, overload = super().evaluate(sequence)
        return cost + ((self.space.split(sequence) < 0).sum(axis=1) ** 2).sum(), late, overload


@pytest.mark.parametrize("kind", quick_only([Unpaired, CountsThePadding], CountsThePadding))
def test_what_is_no_sum_over_lists_is_not_taken_for_one(kind):
    assert "the lists that a move changes" not in describe(kind())


@pytest.mark.slow
def test_lists_that_go_wrong_after_the_samples_are_dropped_in_the_search():
    problem = models.Vmapped()
    with pytest.MonkeyPatch.context() as patch:
        values_of, calls = Lists.values_of, iter(range(10**6))
        patch.setattr(Lists, "values_of", lambda *args: values_of(*args) + 50 * (next(calls) > 1))
        result = solve(problem, Stop(generations=4))
    assert any("a short cut misled the search" in note for note in result.notes)
    assert result.best.objectives["cost"] == problem.reference(result.best.plan["lists"])[0]


class Barred(models.Vmapped):
    """The first van is for the even stops, and the code says so by infinity."""

    def evaluate(self, sequence):
        routes = self.space.split(sequence)
        is_wrong = ((routes >= 0) & (routes % 2 == 1)).any(axis=1) & (jnp.arange(len(routes)) == 0)
        cost, late, overload = super().evaluate(sequence)
        return cost + jnp.where(is_wrong, jnp.inf, 0).sum(), late, overload


class LoadsInTheCarry(models.ToTheNextStop):
    constraints = ["overload"]

    def evaluate(self, sequence):
        def visit(state, stop):
            van, loads = state
            return (van + (stop == self.space.nodes - 1), loads.at[van].add(self.demands[stop])), None

        loads = lax.scan(visit, (0, jnp.zeros_like(self.capacities)), sequence)[0][1]
        return super().evaluate(sequence), jnp.maximum(loads - self.capacities, 0).sum()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Barred, LoadsInTheCarry])
def test_lists_are_found_in_spite_of(kind):
    assert "the lists that a move changes" in describe(kind(vans=6))


class Bottleneck(Problem):
    space, objectives = Space.permutation(60), {"longest": "min"}

    def __init__(self):
        circle = np.exp(2j * np.pi * np.random.default_rng(0).permutation(60) / 60)
        self.km = abs(circle[:, None] - circle[None])

    def evaluate(self, tour):
        return self.km[tour, jnp.roll(tour, 1)].max()


@pytest.mark.slow
def test_the_longest_leg_of_a_tour_gets_a_slope():
    result = solve(Bottleneck(), Stop(generations=4))
    assert result.best.objectives["longest"] == pytest.approx(2 * np.sin(np.pi / 60))
    assert "the greatest" in result.structure["found"]["longest"]
