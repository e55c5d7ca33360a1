"""Statistics and tables, on runs that are made up."""

import csv
import dataclasses
import itertools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT

from jaxperm import Result, Solution, StudyResult
from jaxperm._files.python import users_object
from jaxperm._files.toml import read_toml, toml_text
from jaxperm._study._best_known import best_known_in
from jaxperm._study._definition import defined
from jaxperm._study._instances import Instance
from jaxperm._study._racing import Race
from jaxperm._study._rank_tests import holm, rank_tables, shortages, signed_rank_p
from jaxperm._study._results import StudyInstance, StudyRun
from jaxperm._study._tables import Table, csv_text, html_text, latex_text, markdown_text

TEMPLATE = Result.load(ROOT / "tests" / "stored" / "result-format-1.json")
STUDIES = ROOT / "experiments" / "studies"


def study_of(values, direction="min", best_known=None):
    """From the objective for each instance, configuration and seed. None is infeasible."""
    runs = []
    for name, own in values.items():
        instance = StudyInstance(name, "all", {"cost": direction}, best_known or {}, {})
        for configuration, costs in own.items():
            for seed, cost in enumerate(costs):
                brief = dataclasses.replace(
                    TEMPLATE, solutions=(Solution(cost is not None, {"cost": cost or 0}, {}),)
                )
                runs.append(StudyRun(instance, configuration, seed, Path(), None, brief))
    return StudyResult(Path(), "", {}, None, tuple(runs))


def test_infeasible_runs_count_in_the_rate_but_not_in_the_mean():
    one, none = study_of({"i": {"a": [90, 70, None, None], "b": [None]}}, "max", {"cost": 100}).summary
    assert [one[name] for name in ("feasible_percent", "best", "mean", "gap_percent")] == [50, 90, 80, 20]
    assert [none[name] for name in ("feasible_percent", "mean", "deviation", "gap_percent")] == [
        0,
        None,
        None,
        None,
    ]


def test_holms_correction_equals_its_definition():
    p = np.random.default_rng(0).random(9) ** 3
    ordered = sorted(p)
    expected = [min(1, max((9 - at) * low for at, low in enumerate(ordered) if low <= own)) for own in p]
    assert holm(p.tolist()) == pytest.approx(expected)


def test_the_signed_rank_test_equals_a_count_of_all_signs():
    differences = np.array([3, -1, 4, 0, 5, -3, 6.5])
    ranks, observed = np.array([1, 2.5, 2.5, 4, 5, 6]), 2.5 + 4 + 5 + 6
    share = np.mean([ranks @ signs >= observed for signs in itertools.product((0, 1), repeat=6)])
    assert signed_rank_p(differences, "greater") == pytest.approx(share)
    assert signed_rank_p(-differences) == pytest.approx(2 * share)
    assert signed_rank_p([0, 0]) == 1


@pytest.mark.parametrize(("direction", "winner"), [("min", "low"), ("max", "high")])
def test_rank_tests_name_the_better_and_put_infeasible_runs_last(direction, winner):
    own = {"low": range(1, 9), "high": range(11, 19), "never": [None] * 8, "neither": [None] * 8}
    ranks, across, each = rank_tables(study_of(dict.fromkeys("abcdefghij", own), direction))
    assert ranks.rows[0][::2] == [winner, 1]
    for table in (across, each):
        verdicts = [row["better"] for row in table.records()[:6]]
        assert verdicts == [winner, "low", "low", "high", "high", None]
    assert each.records()[0]["p"] == pytest.approx(2 / 12870)
    assert each.records()[0]["corrected_p"] == pytest.approx(60 * 2 / 12870)


@pytest.mark.parametrize(("seeds", "instances"), [(1, 1), (3, 1), (4, 1), (4, 5), (5, 6), (6, 7)])
def test_too_few_runs_are_reported_just_when_the_clearest_lead_is_not_significant(seeds, instances):
    study = study_of({name: {"low": [1] * seeds, "high": [2] * seeds} for name in "abcdefg"[:instances]})
    _, across, each = rank_tables(study)
    for table, shortage in ((each, "too few runs"), (across, "too few instances")):
        is_significant = any(row["better"] for row in table.records())
        assert is_significant != (shortage in " ".join(shortages(study)))


def test_a_race_drops_a_clear_loser_early_and_keeps_the_others():
    class Scripted(Race):
        def losses(self, variants, blocks):
            return [[variant(block) for block in blocks] for variant in variants]

    candidates = [lambda block: 1 + block, lambda block: -1, lambda block: (-1) ** block]
    assert list(map(len, Scripted(None).against([0] * 20, candidates, range(20)))) == [4, 20, 20]


def test_hostile_text_stays_text_and_numbers_stay_numbers():
    names = ["=1+1", "<b>x_1</b>", "-2", " @x", "a;=1+1", "[1] 5% & \\input{x} | `y`\n"]
    table = Table("T", ["name", "value"], [[name, -1.5] for name in names])
    _, *cells = csv.reader(csv_text(table).splitlines())
    assert [row[0] for row in cells[:4]] == ["'=1+1", "<b>x_1</b>", "'-2", "' @x"]
    assert {row[1] for row in cells} == {"-1.5"}
    assert '"a;=1+1"' in csv_text(table)
    assert "<td>&lt;b&gt;x_1&lt;/b&gt;</td>" in html_text(table)
    assert r"\textless{}b\textgreater{}x\_1\textless{}/b\textgreater{} & -1.5" in latex_text(table)
    assert r"{[}1{]} 5\% \& \textbackslash{}input\{x\} \textbar{}" in latex_text(table)
    assert r"| \[1\] 5% &amp; \\input{x} \| \`y\`\\n | -1.5 |" in markdown_text(table)


@pytest.mark.parametrize(
    "text",
    ["Instance;cost;source\na;1,5;a paper\n", "instance,objective,value\na,cost,1.5\nb,cost,infeasible\n"],
)
def test_best_known_values_are_read_in_columns_or_in_rows(text, tmp_path):
    (tmp_path / "best.csv").write_text(text)
    assert best_known_in("best.csv", tmp_path) == {"a": [("cost", 1.5)]}


def test_best_known_values_match_objectives_in_any_case_and_others_are_warned_of():
    group = SimpleNamespace(place="s.toml", best_known={"a": [("Cost", 5), ("makespan", 4), ("trips", 2)]})
    with pytest.warns(UserWarning, match="'trips' is none of the objectives"):
        found = Instance("a", group, None, {}).best_known({"cost": "min", "makespan": "min"})
    assert found == {"cost": 5, "makespan": 4}


def test_written_toml_reads_back(tmp_path):
    table = {"preset": 'a "b" \\ é', "repair": False, "algorithm": {"a b": [["x"], 1e-7], "target": {"c": 2}}}
    (tmp_path / "t.toml").write_text(toml_text(table), encoding="utf-8")
    assert read_toml(tmp_path / "t.toml") == table


def test_a_table_that_is_too_wide_for_the_report_goes_on_below_with_its_labels():
    numbers = list(range(100_000, 100_030))
    text = html_text(Table("wide", ["instance", *(f"c{number}" for number in numbers)], [["gdb1", *numbers]]))
    assert text.count("<table>") == text.count("<td>gdb1</td>") == 3
    assert all(text.count(f">{number}<") == text.count(f">c{number}<") == 1 for number in numbers)


@pytest.mark.parametrize("name", sorted(path.name for path in STUDIES.glob("*.toml")))
def test_the_committed_studies_are_sound_in_both_sizes(name, tmp_path):
    for pattern in read_toml(STUDIES / name).get("best_known", {}):
        for ending in (".dat", ".evrp", ".json"):
            (tmp_path / f"{pattern}{ending}").touch()
    quick, full = (defined(STUDIES / name, tmp_path, size) for size in ("quick", "full"))
    assert [variant.name for variant in quick.variants] == [variant.name for variant in full.variants]
    assert quick.analysis is None or callable(users_object(quick.analysis, STUDIES))
