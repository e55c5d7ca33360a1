import subprocess
import sys

import jax
import numpy as np
import pytest
from jax import lax
from support import ROOT

from experiments._gpu_costs import Program
from experiments._gpu_step import loops_of_the_host
from experiments._loop_trips import frequencies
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


def test_loop_trips_are_those_of_the_slowest_row():
    def counting(limit):
        return lax.fori_loop(0, limit, jax.numpy.add, 0)

    assert list(frequencies(jax.vmap(counting), np.array([2, 5, 0])).values()) == [5]


COMPILED = """
%fused (a: s32[1000], b: s32[4,1]) -> s32[4] {
  %a = s32[1000]{0} parameter(0)
  %b = s32[4,1]{1,0} parameter(1)
  ROOT %picked = s32[4]{0} gather(%a, %b), slice_sizes={1}
}
%body (a: s32[1000]) -> s32[4] {
  %a = s32[1000]{0} parameter(0)
  ROOT %one = s32[4]{0} fusion(%a, %a), kind=kLoop, calls=%fused
}
%test (a: s32[1000]) -> pred[] {
  ROOT %yes = pred[] constant(true)
}
ENTRY %main (a: s32[1000]) -> s32[4] {
  %a = s32[1000]{0} parameter(0)
  %twin = s32[1000]{0} copy(%a)
  %z = s32[4]{0} while(%twin), condition=%test, body=%body, metadata={op_name="a/vmap(place=3)/while"}
}
"""


def test_a_loop_costs_its_body_for_each_trip_and_a_gather_only_what_it_reads():
    assert Program(COMPILED, {(3, "trips"): 7}).costs() == (
        1 + 7 * 2,
        8000 + 7 * (4 * 32 + 16 + 16),
        1000 + 7 * 4,
    )


LAUNCHES = """
000: kCommandBuffer [source]
    001: kWhile
condition:
      body:
        002: kWhile
003: kWhile
  body:
    000: kCommandBuffer
        004: kWhile
    005: kWhile
"""


def test_the_host_drives_the_loops_outside_command_buffers():
    assert loops_of_the_host(LAUNCHES) == 2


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
