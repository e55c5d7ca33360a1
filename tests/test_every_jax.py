"""What `.ci/run` tries on every minor release of jax: two devices, with the settings that users get."""

import os
import subprocess
import sys

import pytest
from support import ROOT, SAMPLES

from jaxperm import Result

pytestmark = [pytest.mark.slow, pytest.mark.every_jax]
TWO_DEVICES = {
    "JAX_NUM_CPU_DEVICES": "2",
    "JAXPERM_CORES": "2",
    "JAX_DISABLE_MOST_OPTIMIZATIONS": "0",
    "XLA_FLAGS": "",
}
# Empty arrays from outside a `shard_map` crash the compiler of jax 0.11.2, whether data or constants.
WITH_EMPTY_ARRAYS = """
import jax.numpy as jnp, numpy as np, jaxperm
NO_FEES = jnp.zeros(0, jnp.int32)
class Mine(jaxperm.Problem):
    space, objectives = jaxperm.Space.permutation(4), {"cost": "min"}
    def __init__(self):
        self.no_tolls = np.zeros(0, np.int32)
    def evaluate(self, x):
        return jnp.concatenate([NO_FEES + x[0], self.no_tolls + x[0], x[:1]]).sum()
algorithm = jaxperm.NSGA2(population=8, islands=2, crossovers=[], mutations=["transpose"])
result = jaxperm.solve(Mine(), jaxperm.Stop(generations=5), algorithm=algorithm)
"""


def python(*arguments):
    command = [sys.executable, "-W", "error::RuntimeWarning", *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | TWO_DEVICES, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def result_of(script, path):
    python("-c", f"{script}\nresult.save({str(path)!r})")
    return Result.load(path)


def test_an_own_tour(tmp_path):
    result = result_of((ROOT / "examples" / "tsp.py").read_text(), tmp_path / "result.json")
    assert (result.device["count"], result.structure["found"]) == (2, {"length": "a sum over links"})
    assert result.best.objectives["length"] < result.history[0].best["length"] / 2


def test_a_built_in_problem(tmp_path):
    problem, out = ["firefighter", SAMPLES / "woods.in"], tmp_path / "result.json"
    python("-m", "jaxperm", "solve", *problem, "--firefighters", 2, "--generations", 3, "--out", out)
    python("-m", "jaxperm", "check", *problem, out, "--firefighters", 2)
    assert (Result.load(out).device["count"], Result.load(out).generations) == (2, 3)


def test_empty_arrays_on_islands(tmp_path):
    result = result_of(WITH_EMPTY_ARRAYS, tmp_path / "result.json")
    assert (result.device["count"], result.best.objectives) == (2, {"cost": 0})
