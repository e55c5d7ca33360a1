import re

import pytest

from jaxperm.cli import _doctor, main
from jaxperm.cli._doctor import Report

RUNS = [("tours", [1], 2.0, 0.01), ("fires", [2], 3.0, 0.02)]


@pytest.mark.slow
def test_the_code_for_accelerators_gives_the_cpus_results(capsys):
    assert main(["doctor"]) == 0
    shown = capsys.readouterr().out
    assert re.search(r"jaxlib \d", shown)
    assert "ms for a generation; the CPU's result" in shown


@pytest.mark.parametrize(
    ("second", "code", "words"),
    [
        (Report(RUNS, None, False), 0, "20.0 ms for a generation; the CPU's result"),
        (Report([RUNS[0], ("fires", [3], 1, 1)], None, False), 1, "ANOTHER RESULT"),
        (Report(RUNS[:1], "a worker ended with the code -6", False), 1, "not finished: a worker ended"),
        (Report(RUNS[:1], "the time ran out", True), 0, "not finished: the time ran out"),
        (Report([], "the time ran out", True), 1, "not finished: the time ran out"),
        (Report([("routes", [1], 1, 1)], None, False), 1, "not compared"),
        (Report([], None, False), 1, ""),
    ],
)
def test_each_card_is_tried_alone(second, code, words, monkeypatch, capsys):
    def asked(path, environment, deadline):
        if path is None:
            return Report([("cuda", "A100")] * 2, None, False)
        return second if environment.get("CUDA_VISIBLE_DEVICES") == "5" else Report(RUNS, None, False)

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    monkeypatch.setattr(_doctor, "_asked", asked)
    assert main(["doctor"]) == code
    assert words in capsys.readouterr().out.split("\ncuda 1 (A100)\n")[1]


def test_a_card_that_jax_does_not_use_is_a_fault(monkeypatch, capsys):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    monkeypatch.setattr(
        _doctor, "_asked", lambda path, *_: Report(RUNS if path else [("cpu", "cpu")], None, False)
    )
    assert main(["doctor"]) == 1
    assert "card that JAX does not use" in capsys.readouterr().out


def test_a_missing_package_is_named_and_jax_is_not_blamed(monkeypatch, tmp_path, capsys):
    (tmp_path / "moocore.py").write_text("raise ModuleNotFoundError(\"No module named 'moocore'\")")
    monkeypatch.syspath_prepend(tmp_path)
    assert main(["doctor"]) == 1
    shown = capsys.readouterr().out
    assert ("No module named 'moocore'" in shown, "JAX does not start" in shown) == (True, False)
