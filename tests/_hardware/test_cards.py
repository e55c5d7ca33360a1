import tempfile
from contextlib import ExitStack

import pytest

from jaxperm._hardware._cards import claimed_card
from jaxperm._study import _cluster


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
            seen.append(_cluster._run(_cluster._Sealed(None), 1, study))
    for study in ("one", "next"):
        _cluster._dismiss(study)
    assert [one["CUDA_VISIBLE_DEVICES"] for one in seen] == ["3", "GPU-a/b"] * 2
    assert {one["XLA_PYTHON_CLIENT_PREALLOCATE"] for one in seen} == {"false"}
