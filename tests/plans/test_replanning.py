"""Earlier plans are completed and pinned as plain references and brute force have it."""

import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jaxperm.problems.carp import CARP
from jaxperm.problems.cvrp import CVRP
from jaxperm.problems.evrp import EVRP
from lists import fleet_models as models
from support import SMALL, quick_only, sample, slow

from jaxperm import InputError, ListProblem, Memetic, Problem, Space, Stop, explain, replan, score, solve
from jaxperm._model._space import bounds_of, defect, node_count
from jaxperm._model._user_code import evaluated
from jaxperm._plans._completing import Starts, conforming
from jaxperm._plans._listing import listing_in, rows_in, sequence_of
from jaxperm._plans._pins import pins_of
from jaxperm._plans._revision import Revision
from jaxperm._precision._samples import random_sample
from jaxperm._structure._probe import padded
from jaxperm._tracing._snapshot import Snapshot
from jaxperm.cli import main


def moved(earlier, later):
    """The stops that are elsewhere or left out, and those that follow one which used to be behind them."""
    count = 0
    for before, after in zip(earlier, later, strict=True):
        places = [before.index(stop) for stop in after if stop in before]
        count += len(before) - len(places) + sum(b < a for a, b in itertools.pairwise(places))
    return count


def cheapest_insertion(model, lists, nodes):
    for node in nodes:
        plans = [
            [*lists[:van], [*own[:at], node, *own[at:]], *lists[van + 1 :]]
            for van, own in enumerate(lists)
            for at in range(len(own) + 1)
        ]
        lists = min(plans, key=lambda plan: (sum(model.reference(plan)[1:]), model.reference(plan)[0]))
    return lists


@pytest.mark.parametrize("kind", quick_only(["StopByStop", "Vmapped", "Sorting"], "StopByStop"))
def test_new_nodes_go_to_their_cheapest_places_and_gone_ones_are_dropped(kind):
    labels = [f"n{node}" for node in range(24)]
    model = getattr(models, kind)(space=Space.permutation(labels).in_lists(list("abcd")))
    lists = [list(range(van, 19, 4)) for van in range(4)]
    plan = {
        name: ["gone", *(labels[node] for node in own)][name != "b" :]
        for name, own in zip("abcd", lists, strict=True)
    }
    starts = Starts(model)
    rows = rows_in(model.space, starts.of("it", dict(reversed(plan.items()))))
    assert rows == cheapest_insertion(model, lists, range(19, 24))
    assert starts.notes == [
        "1 node of the earlier plan not found: 'gone'",
        "5 nodes put in: 'n19', 'n20', 'n21', 'n22', 'n23'",
    ]


def test_a_plan_that_lacks_only_optional_nodes_is_also_tried_with_them():
    model, lists = models.StopByStop(space=models.optional(24, 4)), [[0, 4], [1, 5], [], []]
    same, fuller = (rows_in(model.space, one) for one in Starts(model).of_all({"lists": lists}))
    assert same == lists
    assert model.reference(fuller)[0] < model.reference(lists)[0]


class Tour(Problem):
    objectives = {"km": "min"}

    def __init__(self, space):
        self.space, self.points = space, np.random.default_rng(0).integers(0, 99, (space.nodes + 1, 2))

    def evaluate(self, sequence):
        nodes, modes = self.space.split_modes(sequence)
        return abs(jnp.diff(self.points[nodes], axis=0)).sum() + (modes * jnp.arange(len(nodes))).sum()


def test_a_search_starts_from_a_tour_that_lacks_a_town():
    tour = Tour(Space.permutation(list("abcdefg")))
    result = solve(tour, Stop(generations=0), algorithm=SMALL, initial=[{"sequence": list("gxbadef")}])
    best = min(score(tour, [*"gbadef"[:at], "c", *"gbadef"[at:]])["km"] for at in range(7))
    assert result.best.objectives["km"] <= best
    assert "1 node put in: 'c'" in result.notes


SPACES = {
    "rules": Space.bounded([1, 1, 0, 0, 0], [1] * 5)
    .in_lists(2)
    .with_pairs([(2, 3)])
    .with_precedences([(0, 4), (4, 2)])
    .with_allowed_lists({1: [1]}),
    "ends": Space.permutation(5).with_ends(0, 0),
    "some of them": Space.subset(5, 2, 3).in_lists(2),
    "repeats": Space.bounded([1, 2, 0], [1, 3, 1]).in_lists(2),
    "modes": Space.permutation(4).with_modes([1, 2, 1, 2]),
    "precedences": Space.bounded([1, 0, 1, 0, 1], [1] * 5).with_precedences([(0, 1), (1, 2), (3, 4)]),
}


def every_sequence(space):
    upper, found = bounds_of(space)[1], set()
    for counts in itertools.product(*map(range, bounds_of(space)[0], upper + 1)):
        for nodes in set(itertools.permutations(np.repeat(range(space.nodes), counts).tolist())):
            modes = itertools.product(*(range(space.modes[node] if space.modes else 1) for node in nodes))
            found.update(
                tuple(node + space.nodes * mode for node, mode in zip(nodes, own, strict=True))
                for own in modes
            )
    return [one for one in found if not defect(space, np.array(one, int))]


def random_pins(space, rows, rng):
    stops = [gene % space.nodes for row in rows for gene in row]
    starts, nodes = (rng.permutation(stops)[: rng.integers(most)].tolist() for most in (3, 2))
    nodes = [node for node in nodes if bounds_of(space)[1][node] == 1]
    return starts, nodes, np.flatnonzero(rng.random(len(rows)) < 0.2).tolist()


def keeps(space, rows, earlier, starts, nodes, lists):
    before, after = ([[gene % space.nodes for gene in row] for row in plan] for plan in (earlier, rows))
    homes = {node: next(at for at, row in enumerate(before) if node in row) for node in (*starts, *nodes)}
    ends = [(homes[node], before[homes[node]].index(node) + 1) for node in starts]
    is_begun = all(rows[number][:end] == earlier[number][:end] for number, end in ends)
    return (
        is_begun
        and all(node in after[homes[node]] for node in nodes)
        and all(rows[at] == earlier[at] for at in lists)
    )


@pytest.mark.parametrize("name", SPACES)
def test_what_is_left_to_plan_is_just_the_plans_that_keep_the_pins(name):
    space, rng = SPACES[name], np.random.default_rng(0)
    tour, plans = Tour(space), [rows_in(space, one) for one in sorted(every_sequence(space))]
    for trial in range(25):
        earlier = plans[rng.integers(len(plans))]
        chosen = random_pins(space, earlier, rng)
        pins = pins_of(space, listing_in(space, space.decode(sequence_of(space, earlier))), *chosen)
        revision = Revision(tour, earlier, pins, "objective", 0)
        sequences = sorted(every_sequence(revision.space))
        left = list(map(revision.whole_rows, sequences))
        assert sorted(left) == sorted(rows for rows in plans if keeps(space, rows, earlier, *chosen))
        if trial < 3:
            scores = jax.jit(jax.vmap(evaluated, (None, 0)))
            own = scores(revision, padded(revision.space, sequences))
            assert (
                own["km"].tolist()
                == scores(tour, padded(space, [sequence_of(space, rows) for rows in left]))["km"].tolist()
            )
            once = [
                [
                    [gene % space.nodes for gene in row if bounds_of(space)[1][gene % space.nodes] == 1]
                    for row in plan
                ]
                for plan in (earlier, *left)
            ]
            assert own["moved"].tolist() == [moved(once[0], rows) for rows in once[1:]]


@pytest.mark.parametrize("name", SPACES)
def test_any_earlier_plan_is_made_to_keep_the_rules(name):
    space, rng = SPACES[name], np.random.default_rng(0)
    starts = Starts(Tour(space), deadline=0)
    for _ in range(40):
        nodes = rng.permutation(node_count(space))[: rng.integers(1, node_count(space) + 1)].tolist()
        cut = rng.integers(len(nodes) + 1)
        plan = {"lists": [nodes[:cut], nodes[cut:]]} if space.lists else {"sequence": nodes}
        sequence = starts.of("it", plan)
        assert defect(space, sequence) is None
        assert conforming(space, rows_in(space, sequence)) == rows_in(space, sequence)


def ruled(stops):
    space = models.optional(stops, 4, required=16).with_pairs([(0, 1), (2, 3), (20, 21)])
    return space.with_precedences([(4, 5)]).with_allowed_lists({6: [0, 1]})


def revision_of(model, earlier, starts, price):
    pins = pins_of(model.space, listing_in(model.space, {"lists": earlier}), starts, (), ())
    return Revision(model, earlier, pins, price, 0)


EARLIER = [[0, 6, 1, 7, 8], [4, 9, 5, 10, 22], [2, 11, 3], [12, 13, 20, 21]]


@pytest.mark.parametrize("kind", ["StopByStop", "AsAWhole", "Vmapped"])
def test_pinned_stops_count_in_the_scores(kind):
    model, rng = getattr(models, kind)(space=ruled(24)), np.random.default_rng(0)
    revision = revision_of(model, EARLIER, [6, 9, 21], 3)
    sequences = [random_sample(revision.space, rng) for _ in range(8)]
    scores = jax.jit(jax.vmap(evaluated, (None, 0)))(revision, padded(revision.space, sequences))
    for at, lists in enumerate(map(revision.whole_rows, sequences)):
        (cost, *excesses), moves = model.reference(lists), moved(EARLIER, lists)
        assert [scores[name][at] for name in ("cost", "moved", "with_moves", "late", "overload")] == [
            cost,
            moves,
            cost + 3 * moves,
            *excesses,
        ]


class Odd(ListProblem):
    """It reads its tables in many ways. The sum needs a whole one."""

    objectives = {"cost": "min"}

    def __init__(self, size, sums=False):
        self.space, self.size, self.sums = Space.permutation(size).in_lists(2), size, sums
        self.table = np.random.default_rng(0).integers(0, 99, (size + 2, size + 2))

    def visit(self, van, state, stop):
        table = self.table.astype(float)
        cost = (
            table[-2, stop] + table[stop, self.size] + table[0, -1] + table[jnp.stack([stop, -1]), stop].sum()
        )
        return state, {
            "cost": cost * (stop + self.size) + self.sums * self.table[stop].sum()
            if self.sums
            else cost * (stop + self.size)
        }


@pytest.mark.parametrize("sums", [False, True])
def test_padded_tables_give_the_same_scores_and_the_same_program_unless_one_is_summed(sums):
    programs = []
    for size in (20, 25):
        model, lists = Odd(size, sums), [list(range(9)), list(range(9, size))]
        revision = revision_of(model, lists, [size - 17], 0)._relaxed()
        sequence = padded(revision.space, [sequence_of(revision.space, revision.free_rows(lists))])[0]
        programs.append(Snapshot(evaluated, revision, sequence))
        assert programs[-1](revision, sequence)["cost"] == score(model, {"lists": lists})["cost"]
    assert (programs[0].digest == programs[1].digest) != sums


@pytest.fixture
def compiled():
    names = []

    def listen(event, seconds, **facts):
        names.extend([facts.get("fun_name")] if "backend_compile" in event else [])

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


def roomy_fleet(kind, stops):
    model = kind(stops, space=ruled(stops))
    model.closes[:], model.capacities[:] = 900, 60
    return model


def assert_pins_hold(model, result, starts):
    for solution in result.solutions:
        lists = solution.plan["lists"]
        assert keeps(model.space, lists, EARLIER, starts, [10], [2])
        assert rows_in(model.space, solution.sequence) == lists
        assert not defect(model.space, np.array(solution.sequence))
        assert solution.feasible
        assert (solution.objectives["cost"], solution.objectives["moved"]) == (
            model.reference(lists)[0],
            moved(EARLIER, lists),
        )


def test_a_second_replanning_with_other_nodes_and_pins_compiles_nothing(compiled):
    for stops, starts in ((24, []), (29, [6, 9, 21])):
        compiled.clear()
        model = roomy_fleet(models.StopByStop, stops)
        result = replan(
            model,
            EARLIER,
            Stop(generations=2),
            pin_starts=starts,
            pin_nodes=[10],
            pin_lists=[2],
            moved="objective",
        )
        assert_pins_hold(model, result, starts)
        assert result.front[-1, 1] == 0 < len(result.solutions) - 1
    assert compiled == []


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("StopByStop", {"algorithm": SMALL}),
        slow("StopByStop", {}),
        slow("StopByStop", {"batching": "vmap"}),
        slow("StopByStop", {"algorithm": Memetic(sweeps=True)}),
        slow("Vmapped", {}),
        slow("Sorting", {}),
        slow("AsAWhole", {}),
    ],
)
def test_moves_have_their_price_under_any_search(kind, options):
    model = roomy_fleet(getattr(models, kind), 24)
    result = replan(
        model,
        EARLIER,
        Stop(generations=3),
        pin_starts=[6],
        pin_nodes=[10],
        pin_lists=[2],
        moved=2.5,
        **options,
    )
    assert_pins_hold(model, result, [6])
    cost, moves, total = result.best.objectives.values()
    assert total == cost + 2.5 * moves <= result.history[0].best["with_moves"]
    assert options or "ruin and recreate" in result.structure["used"]


def test_a_plan_that_is_pinned_whole_comes_back():
    tour = Tour(Space.permutation(5))
    assert replan(tour, [3, 1, 0, 4, 2], pin_starts=2).best.sequence == (3, 1, 0, 4, 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pin_starts": [23]}, "no node 23 to pin"),
        ({"pin_lists": range(4)}, "leave no list that may take node 14"),
        ({"pin_nodes": {6: 3}}, "leave no list that may take node 6"),
        ({"pin_nodes": {0: 1}, "pin_starts": [0]}, "pinned to two lists"),
        ({"pin_lists": ["attic"]}, "no list 'attic'"),
        ({"moved": "front"}, "Choose from: objective"),
    ],
)
def test_pins_that_cannot_hold_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        replan(roomy_fleet(models.StopByStop, 24), EARLIER, **options)


def routing(name, is_earlier):
    """The earlier instance lacks two stops. Today's lacks another, and has its rows in reverse."""
    file, kind, options = {
        "cvrp": ("shops.csv", CVRP, {"capacity": 12}),
        "evrp": ("farms.csv", EVRP, {"capacity": 9, "battery": 45}),
        "carp": ("streets.csv", CARP, {"capacity": 12, "depot": "Yard"}),
    }[name]
    table = pd.read_csv(sample(name, file))
    served = table.index[table.demand > 0]
    if name == "carp":
        table.loc[served[-2:] if is_earlier else served[1], "demand"] = 0
    else:
        table = table.drop(served[-2:] if is_earlier else served[1])
    return kind.read((table if is_earlier else table[::-1]).reset_index(drop=True), **options)


@pytest.mark.parametrize("name", quick_only(["cvrp", "carp", "evrp"], "carp"))
def test_routes_are_completed_explained_and_pinned(name):
    yesterday, today = routing(name, True), routing(name, False)
    plan = yesterday.decode(yesterday._savings)
    starts = Starts(today)
    first = today.decode(starts.of("it", plan))
    verdict, explanation = today.check(first), explain(today, first)
    assert verdict.feasible
    assert [note[:7] for note in starts.notes] == ["1 node ", "2 nodes"]
    cost = next(iter(today.objectives))
    assert explanation.lists[cost].sum() == pytest.approx(verdict.objectives[cost], rel=1e-5)
    result = replan(today.optimising(cost), plan, Stop(generations=2), pin_lists=[1], moved="objective")
    assert result.front[-1, 1] == 0
    for solution in result.solutions:
        assert today.check(solution.plan).objectives[cost] == solution.objectives[cost]
        assert solution.feasible
        assert today._listed(solution.plan)[0] == [
            stop for stop in today._listed(plan)[0] if stop[0] in today._task_labels()
        ]


@pytest.mark.slow
def test_the_command_plans_again_and_checks_the_result(tmp_path, capsys):
    table, instance = tmp_path / "old.xlsx", [str(sample("cvrp", "shops.csv")), "--capacity", "12"]
    yesterday = routing("cvrp", True)
    yesterday.save_plan(plan := yesterday.decode(yesterday._savings), table)
    begun, out = plan["routes"][1][:3], tmp_path / "new.json"
    flags = ["--replan", table, "--pin-starts", begun[-1], "--moved", 0.5, "--generations", 2, "--out", out]
    assert main(["solve", "cvrp", *instance, *map(str, flags)]) == 0
    assert "2 nodes put in" in capsys.readouterr().out
    assert json.loads(out.read_text())["solutions"][0]["plan"]["routes"][1][:3] == begun
    assert main(["check", "cvrp", instance[0], str(out), *instance[1:]]) == 0
    assert main(["solve", "cvrp", *instance, "--pin-lists", "1"]) == 2
