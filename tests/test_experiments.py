import jax
import numpy as np
from jax import lax

from experiments._pymoo_firefighter import run_pymoo
from experiments.loop_trips import counted
from experiments.pymoo_comparison import VERTICES, instance_for_jaxperm, instance_for_pymoo


def test_pymoo_is_given_the_same_problem():
    ours, theirs = instance_for_jaxperm(1), instance_for_pymoo(1)
    for seed in range(5):
        sequence = np.random.default_rng(seed).permutation(VERTICES)
        checked = ours.check(ours.decode(sequence)).objectives
        assert theirs.saved_values(sequence.tolist()).tolist() == [checked["value1"], checked["value2"]]


def test_pymoo_runs_and_reports_values_to_maximise():
    outcome = run_pymoo(instance_for_pymoo(1), population=8, seconds=0.01, seed=0)
    assert (outcome.front > 0).all()


def test_loop_trips_are_those_of_the_slowest_row():
    def nested(limit):
        return lax.fori_loop(0, limit, lambda _, so_far: lax.fori_loop(0, 3, jax.numpy.add, so_far), 0)

    assert sum(counted(jax.vmap(nested), np.array([2, 5, 0])).values()) == 5 + 5 * 3
