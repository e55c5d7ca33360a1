import dataclasses
import itertools

import jax
import numpy as np
import pytest
from jaxperm.problems.cvrp import CVRP
from jaxperm.problems.cvrp._reader import read_instance
from jaxperm.problems.routing import _customers

from jaxperm import InputError, Stop, solve
from jaxperm.cli import main

# These files are a few units wide.
pytestmark = pytest.mark.filterwarnings("ignore:.*rounds distances to whole numbers")
HEAD = "NAME : tiny\nTYPE : CVRP\nDIMENSION : 3\nCAPACITY : 5\n"
TAIL = "DEMAND_SECTION\n1 0\n2 3\n3 2\nDEPOT_SECTION\n1\n-1\nEOF\n"
POINTS = f"{HEAD}EDGE_WEIGHT_TYPE : EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 0 2.5\n3 6 2.5\n{TAIL}"


def explicit(layout, weights):
    kind = f"EDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {layout}\n"
    return f"{HEAD}{kind}EDGE_WEIGHT_SECTION\n{weights}\n{TAIL}"


def read(folder, text):
    (folder / "p.vrp").write_text(text)
    return CVRP.read(folder / "p.vrp")


def shortest(matrix, demands, capacity):
    best = np.inf
    for order, cuts in itertools.product(
        itertools.permutations(range(1, 7)), itertools.product([0, 1], repeat=5)
    ):
        walk, load, fits = [0], 0, True
        for node, cut in zip(order, (0, *cuts), strict=True):
            walk += [0] * cut + [node]
            load = demands[node] + (0 if cut else load)
            fits &= load <= capacity
        if fits:
            best = min(best, sum(matrix[a][b] for a, b in itertools.pairwise([*walk, 0])))
    return best


@pytest.mark.parametrize("seed", range(4))
def test_asymmetric_distances_reach_the_brute_force_optimum(seed):
    rng = np.random.default_rng(seed)
    matrix, demands = rng.integers(20, 50, (7, 7)).tolist(), rng.integers(1, 6, 7).tolist()
    problem = CVRP(matrix, demands, 9)
    algorithm = dataclasses.replace(problem.presets()["default"].algorithm, improve_steps=500)
    result = solve(problem, Stop(generations=20), algorithm=algorithm)
    assert result.best.objectives == result.history[-1].best == {"distance": shortest(matrix, demands, 9)}


@pytest.mark.parametrize(
    ("text", "distances"),
    [
        (POINTS, (3, 6, 7)),
        (POINTS.replace("EUC", "FLOOR"), (2, 6, 6)),
        (POINTS.replace("EUC", "EXACT"), (2.5, 6, 6.5)),
        (explicit("FULL_MATRIX", "9999 1 2\n3 9999 4 5\n6 9999"), (1, 4, 5)),
        (explicit("LOWER_ROW", "1\n2 3"), (1, 3, 2)),
        (explicit("UPPER_DIAG_ROW", "0 1 2 0 3 0"), (1, 3, 2)),
    ],
)
def test_distances_follow_the_file(text, distances, tmp_path):
    verdict = read(tmp_path, text).check({"routes": [[1, 2, 3, 1]]})
    assert (verdict.feasible, verdict.objectives) == (True, {"distance": sum(distances)})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (POINTS[: POINTS.index("3 2\n")], "line 10: DEMAND_SECTION has 2 nodes, but DIMENSION is 3"),
        (POINTS[: POINTS.index("DEPOT")], "line 13: the file ends here, and has not given its DEPOT_SECTION"),
        (POINTS.replace("2 3\n", "2 6\n"), "line 12: node 2 has a demand of 6"),
        (POINTS.replace("3 6 2.5", "2 6 2.5"), "line 9: node 2 is already on line 8"),
        (POINTS.replace("6 2.5", "6 nan"), "line 9: expected numbers"),
        (POINTS.replace("EUC_2D", "ATT"), "line 5: unknown EDGE_WEIGHT_TYPE"),
        (POINTS.replace("1\n-1", "1\n2\n-1"), "only one"),
        (POINTS.replace("EOF", "STOCK_SECTION"), "further rules"),
        ("DISTANCE : 13\n" + POINTS, "line 14: the way to customer 3 and back is 14 long"),
        (explicit("LOWER_ROW", "1 2"), "needs 3 distances, but 2 follow"),
        (explicit("LOWER_ROW", "1\n2 -3"), "line 9: a distance is negative"),
    ],
)
def test_errors_name_the_line(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("routes", "fault"),
    [
        ([[1, 2, 1]], "customer 3 is visited 0 times"),
        ([[1, 2, 3]], "route 1 must have the depot, 1, at both ends and nowhere else"),
        ([[1, 2, 3, 2, 1]], "route 1 carries 8, above the capacity of 5"),
        ([[1, 2, 3, 0, 1]], "route 1 visits 0, which is no node"),
    ],
)
def test_the_checker_applies_the_rules(routes, fault, tmp_path):
    assert read(tmp_path, POINTS).check({"routes": routes}).faults[0] == fault


@pytest.mark.parametrize(
    ("problem", "size", "out"), [("cvrp", "--customers", "r.sol"), ("carp", "--vertices", "r.json")]
)
def test_generate_solve_and_check(problem, size, out, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["generate", problem, size, "20", "--out", "instance"]) == 0
    assert main(["solve", problem, "instance", "--generations", "0", "--out", out]) == 0
    assert main(["check", problem, "instance", out]) == 0
    assert "solution 1: feasible" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "code"),
    [("Route #1: 1 2\nCost 16\n", 0), ("Route #1: 1 2\nCost 15", 1), ("Route #1: 1 3", 2), ("Cost 16", 2)],
)
def test_solution_files_count_customers_from_one(text, code, tmp_path):
    (tmp_path / "p.vrp").write_text(POINTS)
    (tmp_path / "p.sol").write_text(text)
    assert main(["check", "cvrp", str(tmp_path / "p.vrp"), str(tmp_path / "p.sol")]) == code


def test_published_solutions_score_what_they_claim(shared_data):
    paths = [path for path in (shared_data / "cvrp").glob("*.vrp") if len(read_instance(path).ids) < 2000]
    assert paths
    assert all(main(["check", "cvrp", str(path), str(path.with_suffix(".sol"))]) == 0 for path in paths)


@pytest.mark.parametrize("rounding", ["EUC_2D", "CEIL_2D", "FLOOR_2D", "EXACT_2D"])
def test_distances_from_coordinates_equal_the_table(rounding, tmp_path, monkeypatch):
    points = np.random.default_rng(0).integers(0, 12, (70, 2)) * [1, 0.5]
    lines = [f"DIMENSION: 70\nCAPACITY: 5\nEDGE_WEIGHT_TYPE: {rounding}\nNODE_COORD_SECTION"]
    lines += [f"{node} {x} {y}" for node, (x, y) in enumerate(points, 1)]
    lines += ["DEMAND_SECTION", *(f"{node} {int(node > 1)}" for node in range(1, 71)), "DEPOT_SECTION\n1\n-1"]
    tabled = read(tmp_path, "\n".join(lines))._network
    monkeypatch.setattr(_customers, "FEW_PLACES", 0)
    network, table, places = (
        read(tmp_path, "\n".join(lines))._network,
        tabled.leaving.reshape(70, 70),
        np.arange(70),
    )
    origins, destinations = np.broadcast_arrays(places[:, None], places[None])
    assert (network.leaving[origins, destinations] == table).all()
    with jax.enable_x64():
        assert (jax.jit(type(network).distance)(network, origins, destinations) == table).all()
    assert (network.leaving.farthest() >= table.max(axis=1)).all()
    assert network.neighbours[:, 0].tolist() == list(range(69))
    assert all(len(set(row)) == len(row) for row in network.neighbours.tolist())
    ours, theirs = (np.take_along_axis(table[1:, 1:], one.neighbours, axis=1) for one in (network, tabled))
    assert (ours == theirs).all()
