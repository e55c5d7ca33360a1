"""What only shows in a process of its own: caches, signals and JAX's settings."""

import json
import os
import signal
import subprocess
import sys

import pytest
from support import SAMPLE_FILES, SAMPLES, sample

SOLVE = ["-m", "jaxperm", "solve", "firefighter", str(SAMPLES / "woods.in"), "--firefighters", "2"]
OWN_PROBLEM = """
import sys, jax.numpy as jnp, jaxperm
WEIGHTS = jnp.arange(300) * int(sys.argv[1])
class Mine(jaxperm.Problem):
    space, objectives = jaxperm.Space.permutation(3), {"cost": "min"}
    def evaluate(self, x):
        return WEIGHTS[x[0] + 200]
print(jaxperm.solve(Mine(), jaxperm.Stop(generations=0)).best.objectives["cost"])
"""


def python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_a_seed_gives_one_result_whatever_the_process_cache_cores_or_precision(tmp_path):
    cache, out = tmp_path / "cache", tmp_path / "r.json"

    def solutions(**environment):
        # Or it would depend on the machine's speed what is stored.
        environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        python(
            *SOLVE, "--generations", 2, "--seed", 9, "--out", out, JAXPERM_CACHE_DIR=str(cache), **environment
        )
        return json.loads(out.read_text())["solutions"]

    def entries():
        return {path: path.stat().st_ino for path in cache.iterdir()}

    cold, stored = solutions(PYTHONHASHSEED="1"), entries()
    assert sorted(path.name[:4] for path in stored) == ["adva", "begi", "jit_", "jit_", "whol", "whol"]
    assert solutions(PYTHONHASHSEED="2") == cold
    assert entries() == stored
    for path in stored:
        path.write_bytes(path.read_bytes()[:100])
    assert solutions() == cold
    assert all(path.stat().st_size > 100 for path in cache.glob("jit_*"))
    assert solutions(JAX_NUM_CPU_DEVICES="1", JAX_ENABLE_X64="1") == cold


def test_the_cache_notices_a_change_in_a_global_array():
    assert [python("-c", OWN_PROBLEM, factor).strip() for factor in (1, 2)] == ["200", "400"]


@pytest.mark.slow
def test_a_stored_program_can_call_lapack():
    script = OWN_PROBLEM.replace("WEIGHTS[x[0] + 200]", "jnp.linalg.det(jnp.eye(4) * (2 + x[0])).round()")
    assert [float(python("-c", script, 1)) for _ in ("cold", "warm")] == [16, 16]


@pytest.mark.slow
def test_a_cache_that_cannot_be_made_is_no_obstacle(tmp_path):
    (tmp_path / "file").touch()
    assert python("-c", OWN_PROBLEM, 1, JAXPERM_CACHE_DIR=str(tmp_path / "file" / "cache")).strip() == "200"


def test_ctrl_c_writes_the_best_so_far(tmp_path):
    # A shell that runs the tests in the background passes on SIGINT as ignored.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    script = f"{listen}; import jaxperm.cli; jaxperm.cli.main()"
    command = [sys.executable, "-c", script, *SOLVE[2:], "--seconds", "300", "--out", tmp_path / "r.json"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "generation" in line)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    stored = json.loads((tmp_path / "r.json").read_text())
    assert (process.returncode, stored["stop_reason"]) == (0, "interrupted")
    assert stored["solutions"][0]["feasible"]


def test_checking_does_not_import_jax(tmp_path):
    (tmp_path / "plan.json").write_text("{}")
    commands = [
        ["check", name, str(sample(name, file)), str(tmp_path / "plan.json")]
        + (["--firefighters", "2"] if name == "firefighter" else [])
        for name, file in SAMPLE_FILES.items()
    ]
    script = f"import sys, jaxperm.cli as c; print({{*map(c.main, {commands})}}, 'jax' in sys.modules)"
    assert python("-c", script) == "{2} False\n"


def test_help_does_not_import_jax():
    script = (
        "import sys, jaxperm.cli as c; c.main(['solve', 'firefighter', '-h']); print('jax' in sys.modules)"
    )
    out = python("-c", script)
    assert "--firefighters" in out
    assert out.endswith("False\n")
