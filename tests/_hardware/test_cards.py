import tempfile
from contextlib import ExitStack

import jax
import jax.numpy as jnp
import pytest
from jaxperm.problems.assets import _plans
from jaxperm.problems.carp import _heuristics
from support import SMALL, Assignment, read_sample, tables

from experiments._workloads import run_of
from jaxperm import Stop, solve
from jaxperm._compiling._command_buffers import gpu_options, would_miscount
from jaxperm._hardware._batching import Batching
from jaxperm._hardware._cards import claimed_card
from jaxperm._study import _cluster
from jaxperm.algorithms._plan import genetic
from jaxperm.algorithms._toolkit import suited


@pytest.fixture(autouse=True)
def two_cards(monkeypatch, tmp_path):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3, GPU-a/b")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def test_cards_are_shared_only_once_all_are_held_and_are_given_back():
    with ExitStack() as first, ExitStack() as others:
        claims = [claimed_card(first), *(claimed_card(others) for _ in range(3))]
        first.close()
        claims.append(claimed_card(others))
    assert [claim["CUDA_VISIBLE_DEVICES"] for claim in claims] == ["3", "GPU-a/b", "3", "GPU-a/b", "3"]


def test_hidden_cards_stay_hidden(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert "CUDA_VISIBLE_DEVICES" not in claimed_card(ExitStack())


def test_each_dask_thread_has_a_card_that_it_does_not_preallocate(monkeypatch):
    monkeypatch.setattr(_cluster.Runner, "run", lambda self, request: self._environment)
    seen = []
    for thread, study in ((1, "one"), (2, "one"), (1, "one"), (2, "next")):
        with monkeypatch.context() as patch:
            patch.setattr(_cluster.threading, "get_ident", lambda thread=thread: thread)
            seen.append(_cluster._run(_cluster._Sealed(None, _cluster.Hardware()), study))
    for study in ("one", "next"):
        _cluster._dismiss(study)
    assert [one["CUDA_VISIBLE_DEVICES"] for one in seen] == ["3", "GPU-a/b"] * 2
    assert {one["XLA_PYTHON_CLIENT_PREALLOCATE"] for one in seen} == {"false"}


@pytest.mark.parametrize(
    ("flags", "is_ours"),
    [
        ("", True),
        ("--xla_gpu_enable_command_buffer_x=1", True),
        ("--a=1 --xla_gpu_enable_command_buffer=", False),
    ],
)
def test_the_users_own_command_buffers_count(flags, is_ours, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", flags)
    assert ("WHILE" in gpu_options().get("xla_gpu_enable_command_buffer", "")) == is_ours


def test_a_loop_on_a_mere_flag_keeps_out_of_command_buffers():
    def compiled(condition):
        def halvings(x):
            return jax.lax.while_loop(condition, lambda now: (now[0] // 2, now[0] > 3), (x, x > 1))

        return jax.jit(halvings).lower(jnp.int32(100)).compile(gpu_options())

    on_a_flag, computed = compiled(lambda now: now[1]), compiled(lambda now: now[1] & (now[0] > 2))
    assert would_miscount(gpu_options(), on_a_flag)
    assert not would_miscount(gpu_options(), computed)
    assert not would_miscount({}, on_a_flag)


def test_the_loop_of_generations_may_be_in_a_command_buffer():
    problem = Assignment(tables())
    run = run_of(genetic(problem, suited(problem, SMALL), Batching.named("vmap")), Stop(generations=1))
    run.begin([])
    assert not would_miscount(gpu_options(), run._advance.result())


def test_a_search_on_the_cores_computes_nothing_on_the_default_device(monkeypatch):
    """On a machine with a card, that is the card. Here it is a CPU device that the search does not have."""
    devices = []

    def noting(function):
        return lambda *args: devices.append(jnp.zeros(()).device) or function(*args)

    monkeypatch.setattr(_heuristics, "_compiled_split", noting(_heuristics._compiled_split))
    monkeypatch.setattr(_plans, "simulate", noting(_plans.simulate))
    streets, assets = read_sample("carp"), read_sample("assets")
    with jax.default_device(jax.devices()[-1]):
        streets.heuristics["ulusoy"](streets)
        assets.decode(assets.heuristics["old-routes"](assets))
        solve(
            Assignment(tables()),
            Stop(generations=0),
            algorithm=SMALL,
            callback=noting(lambda _: False),
        )
    assert devices == [jax.devices("cpu")[0]] * 8
