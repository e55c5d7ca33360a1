import subprocess
import sys

import numpy as np
import pytest
from support import ROOT

from experiments._pages import read_block, read_table, write_block
from experiments._pymoo_firefighter import run_pymoo
from experiments.benchmarks import PAGE, PAGES, headlines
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


def test_a_table_is_rewritten_in_place_and_read_back(tmp_path):
    (page := tmp_path / "page.md").write_text("A\n<!-- a -->\n<!-- end -->\nB\n<!-- b -->\n<!-- end -->\n")
    write_block(page, "b", "| x | y |\n| --- | --- |\n| 1 | |")
    write_block(page, "a", "new")
    assert page.read_text().startswith("A\n<!-- a -->\n\nnew\n\n<!-- end -->\nB\n")
    assert read_table(page, "b") == [{"x": "1", "y": ""}]


def test_the_benchmark_pages_have_every_table_and_the_readme_repeats_them():
    assert [name for page, own in PAGES.items() for name in own if not read_table(page, name)] == []
    assert read_block(ROOT / "README.md", "headlines") == headlines(PAGE)


def gpu_report(page, *arguments):
    command = [sys.executable, "-m", "experiments.gpu_report", "--page", page, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


@pytest.mark.slow
def test_the_gpu_report_rehearses_and_says_so(tmp_path):
    page, few = (
        tmp_path / "gpu.md",
        ["--papers", "Lacomme", "--defaults", "own assignment", "--populations", 64],
    )
    done = gpu_report(page, *few, "--seconds", 3)
    assert done.returncode == 0, done.stdout + done.stderr
    assert read_block(page, "machine").startswith("**A rehearsal: no GPU was used.**")
    (width,), (choice,), (default,) = (read_table(page, name) for name in ("widths", "choices", "defaults"))
    assert (width["Agree"], all(width.values()), all(default.values())) == ("yes", True, True)
    assert choice["Algorithm"] == "Lacomme"


@pytest.mark.slow
def test_the_gpu_report_keeps_its_time_limit_and_the_figures_of_a_real_card(tmp_path):
    page = tmp_path / "gpu.md"
    done = gpu_report(page, "--papers", "--defaults", "cvrp", "--minutes", 0.01)
    assert (done.returncode, "cvrp: the time ran out" in read_block(page, "machine")) == (1, True)
    write_block(page, "machine", "NVIDIA H100")
    assert "figures of a real card" in gpu_report(page).stderr
    assert read_block(page, "machine") == "NVIDIA H100"
