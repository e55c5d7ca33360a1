"""Plans are broken down as plain references have them, and their tables are read back."""

import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from lists import fleet_models as models
from matplotlib.figure import Figure
from support import SAMPLE_FILES, SMALL, quick_only, read_sample, written

from jaxperm import (
    ByList,
    ByNode,
    ByPosition,
    InputError,
    Problem,
    ProblemError,
    Result,
    Space,
    Stop,
    explain,
    plot,
    score,
    solve,
)
from jaxperm._plans._score import program_of
from jaxperm.cli import main

LISTS = [[3, 0, 7, 12, 5, 9], [], [1, 2, 4, 6, 8, 10, 11, 13, 14, 15], [16, 17, 18, 19, 20]]
NAMES = ["=1+1", "<b>$x$</b>", "007", "7", ("a", 1), "Žďár"]


def fleet(kind, required=0):
    return kind(space=models.optional(24, 4, required))


@pytest.mark.parametrize(
    "kind", quick_only(["StopByStop", "AsAWhole", "Vmapped", "Flat"], "StopByStop", "Vmapped")
)
def test_each_list_and_stop_adds_what_the_reference_says(kind):
    model = fleet(getattr(models, kind))
    explanation = explain(model, LISTS)
    stops, lists = explanation.stops, explanation.lists
    assert list(explanation.scores.values()) == model.reference(LISTS)
    assert stops.node.tolist() == [stop for own in LISTS for stop in own]
    assert lists[["late", "overload"]].to_numpy().tolist() == [
        list(model.plain(*own)[1:]) for own in enumerate(LISTS)
    ]
    late = [
        model.plain(van, own[: at + 1])[1] - model.plain(van, own[:at])[1]
        for van, own in enumerate(LISTS)
        for at in range(len(own))
    ]
    assert stops.late.tolist() == late
    assert [fault for fault in explanation.faults if fault.startswith("late")] == [
        f"late is exceeded by {row.late} at node {row.node}, on list {row.list}"
        for row in stops[stops.late > 0].itertuples()
    ]
    assert any(fault.startswith("overload") and fault.endswith("on list 2") for fault in explanation.faults)


@pytest.mark.parametrize("kind", quick_only(["StopByStop", "Vmapped"], "StopByStop"))
def test_a_node_that_is_left_out_gets_the_rule_that_stops_it_at_its_best_place(kind):
    model, lists = fleet(getattr(models, kind), required=2), [[0, 7, 12, 5], [3, 9], [], [16, 17, 18, 19, 20]]
    model.closes[1], model.opens[1] = 0, 0
    explanation, before = explain(model, lists), np.array(model.reference(lists))
    assert explanation.faults[0] == "node 1 is missing"
    rows = explanation.unplaced.query("left_out").set_index("node")
    assert sorted(rows.index) == sorted(set(range(24)) - {stop for own in lists for stop in own})
    for node, row in rows.iterrows():
        plans = (
            [*lists[:van], [*own[:at], node, *own[at:]], *lists[van + 1 :]]
            for van, own in enumerate(lists)
            for at in range(len(own) + 1)
        )
        rises = [model.reference(plan) - before for plan in plans]
        paying = [one for one in rises if one[0] < 0 or node == 1]
        best = (
            min(paying, key=lambda one: (one[1:].sum(), one[0]))
            if paying
            else min(rises, key=lambda one: (one[0], one[1:].sum()))
        )
        assert (row.cost, row.late + row.overload) == (best[0], best[1:].sum())
        rule = "cost" if not paying else "late" if row.late > 0 else "overload" if row.overload > 0 else None
        assert row.rule == rule or (rule is None and pd.isna(row.rule))
    assert rows.rule[1] == "late"


class Jobs(Problem):
    objectives, constraints = {"waiting": "min"}, ["late"]

    def __init__(self, mark=ByPosition):
        self.space, self.mark = Space.permutation(NAMES), mark
        self.hours, self.due = np.array([4, 2, 7, 1, 3, 5]), np.array([30, 30, 5, 30, 30, 30])

    def evaluate(self, order):
        ends = jnp.cumsum(self.hours[order])
        late = ends - self.due[order]
        by_node = jnp.zeros_like(late).at[order].set(late)
        details = {
            "start": ByPosition(ends - self.hours[order]),
            "end": ByPosition(ends),
            "rank": ByNode(jnp.argsort(order)),
        }
        return {
            "waiting": ends.sum(),
            "late": self.mark(by_node if self.mark is ByNode else late),
            "details": details,
        }


@pytest.mark.parametrize("mark", [ByPosition, ByNode])
def test_a_result_names_the_node_that_breaks_a_constraint(mark):
    result = solve(Jobs(mark), Stop(generations=30), algorithm=SMALL)
    assert result.best.faults == ("late is exceeded by 2 at node '007'",)
    frame = result.frame()
    assert frame.columns.tolist()[:6] == ["position", "node", "late", "start", "end", "rank"]
    assert frame["rank"].tolist() == frame.position.tolist()
    assert (frame.end - frame.start).tolist() == Jobs().hours[list(result.best.sequence)].tolist()


def test_details_are_no_part_of_the_search():
    assert "sort" not in program_of(Jobs()).problem._code.functions["evaluate"].primitives


@pytest.mark.parametrize(
    ("mark", "words"),
    [
        (lambda late: late, r"ByNode\(...\) or jaxperm.ByPosition"),
        (ByList, "needs a space with lists"),
        (lambda late: late[:4], "an entry for each"),
    ],
)
def test_an_array_whose_entries_belong_to_nothing_certain_is_refused(mark, words):
    with pytest.raises(ProblemError, match=words):
        score(Jobs(mark), range(6))


class Shelves(Problem):
    """Its arrays need no marks."""

    objectives, constraints = {"height": "min"}, ["heavy", "deep", "unshelved"]
    space = Space.bounded([0] * 6, [1] * 6, labels=NAMES).in_lists(["top", "=low", "floor"])

    def __init__(self, path=None):
        self.weights, self.coordinates = np.array([4, 2, 7, 1, 3, 5, 0]), np.arange(14.0).reshape(7, 2)

    def evaluate(self, sequence):
        rows = self.space.split(sequence)
        ends = jnp.cumsum(self.weights[rows], axis=1)
        is_out = (sequence[None] != jnp.arange(6)[:, None]).all(axis=1) & (self.weights[:6] > 4)
        details = {"start": ends - self.weights[rows], "end": ends}
        return {
            "height": ends.max(),
            "heavy": ends[:, -1] - 9,
            "deep": (rows >= 0) * (jnp.arange(6)[None] - 1),
            "unshelved": is_out,
            "details": details,
        }


BY_HAND = {"top": [NAMES[0], NAMES[1], NAMES[2]], "=low": [NAMES[4], NAMES[3]]}
FAULTS = (
    "heavy is exceeded by 4 on list 'top'",
    "deep is exceeded by 1 at node '007', on list 'top'",
    "unshelved is exceeded by 1 at node 'Žďár', which is left out",
)


@pytest.mark.parametrize("ending", [".csv", ".xlsx"])
def test_a_table_is_read_back_and_its_text_stays_text(ending, tmp_path):
    explanation = explain(Shelves(), BY_HAND)
    assert explanation.faults == FAULTS
    explanation.save(path := tmp_path / f"plan{ending}")
    for given in (path, explanation.stops.sample(frac=1, random_state=0)):
        assert explain(Shelves(), given).stops.equals(explanation.stops)
    if ending == ".xlsx":
        sheets = pd.read_excel(path, None, dtype=str)
        assert list(sheets) == ["plan", "lists", "unplaced"]
        assert sheets["plan"].node.tolist()[:3] == NAMES[:3]
    assert "<b>$" not in explanation._repr_html_()


def test_the_command_checks_a_plan_without_a_checker(tmp_path, capsys):
    command = ["check", f"{__file__}:Shelves", str(written(tmp_path / "none.txt", ""))]
    explain(Shelves(), BY_HAND).save(table := tmp_path / "plan.csv")
    assert main([*command, str(table), "--out", str(tmp_path / "why.xlsx")]) == 1
    assert all(fault in capsys.readouterr().out for fault in FAULTS[:1])
    assert main([*command, str(tmp_path / "why.xlsx")]) == 1
    written(table, "list,position,node\ntop,0,007\nfloor,0.5,Žďár\n")
    assert main([*command, str(table)]) == 0
    written(table, "list,position,node\ntop,0,008\n")
    assert main([*command, str(table)]) == 2
    assert "plan.csv, line 2: there is no node '008'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ({"top": ["7", "7"]}, "'7' occurs 2 times"),
        ({"top": ["7", "8"]}, "has no node '8'"),
        ({"attic": ["7"]}, "no list 'attic'"),
        ({"top": "7"}, "needs `lists`"),
    ],
)
def test_what_is_no_plan_is_refused(plan, words):
    with pytest.raises(InputError, match=words):
        explain(Shelves(), plan)


def test_a_result_leaves_its_problem_behind_and_notices_a_change(tmp_path):
    jobs = Jobs()
    result = solve(jobs, Stop(generations=2), algorithm=SMALL)
    assert "&lt;b&gt;$x$" in result._repr_html_()
    result.save(tmp_path / "result.json")
    for copy in (pickle.loads(pickle.dumps(result)), Result.load(tmp_path / "result.json")):
        with pytest.raises(InputError, match=r"jaxperm\.explain\(problem, result\)"):
            copy.frame()
        assert explain(jobs, copy).stops.end.tolist() == result.frame().end.tolist()
    jobs.hours += 1
    with pytest.raises(InputError, match="has changed"):
        result.frame()


def test_lists_are_drawn_as_bars_and_as_routes():
    bars, lines = Figure().subplots(1, 2)
    plot.gantt(Shelves(), BY_HAND, by="position", ax=bars)
    spans = [(path.vertices[0, 0], path.vertices[2, 0]) for path in bars.collections[0].get_paths()]
    assert spans == [(0, 4), (4, 6), (6, 13), (0, 3), (3, 4)]
    assert len(bars.collections[1].get_paths()) == 1
    assert r"<b>\$x\$</b>" in [text.get_text() for text in bars.texts]
    plot.routes(Shelves(), BY_HAND, ax=lines)
    assert lines.lines[2].get_xydata().tolist() == [[8, 9], [6, 7]]
    assert lines.lines[3].get_xydata().tolist() == [[8, 9], [12, 13], [6, 7]]


@pytest.mark.parametrize("name", SAMPLE_FILES)
def test_a_built_in_problem_has_its_own_table(name, tmp_path):
    problem = read_sample(name)
    sequence = next(iter(problem.heuristics.values()))(problem)
    explanation = explain(problem, problem.decode(sequence[sequence >= 0]))
    explanation.save(path := tmp_path / "plan.xlsx")
    for given in (path, explanation.stops):
        assert explain(problem, given).scores == explanation.scores
