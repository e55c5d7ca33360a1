"""Plans as CSV and as GeoJSON."""

import csv
import itertools
import json
import math

import pytest
from support import SAMPLE_FILES, read_sample, sample, written

from jaxperm import InputError
from jaxperm._running._plugins import load_plugin
from jaxperm.cli import main

NAMES = ["=1+1", "@home;=2", "007", 'Bay, "North"', "Žďár\u00a0II", "-5"]


def run(*arguments):
    return main(list(map(str, arguments)))


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def first_plan(problem):
    sequence = next(iter(problem.heuristics.values()))(problem)
    return problem.decode(sequence[sequence >= 0])


def features_of(problem, path):
    problem.save_plan(first_plan(problem), path)
    return [
        one["properties"] | one["geometry"] | {"type": one["properties"].get("type")}
        for one in json.loads(path.read_text())["features"]
    ]


def metres(line):
    def in_space(lon, lat):
        lon, lat = math.radians(lon), math.radians(lat)
        return math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)

    chords = (math.dist(in_space(*a), in_space(*b)) for a, b in itertools.pairwise(line))
    return sum(2 * 6371008.8 * math.asin(chord / 2) for chord in chords)


@pytest.mark.parametrize("name", SAMPLE_FILES)
def test_a_plan_as_a_table_checks_as_the_plan_does_in_any_order_of_rows(name, tmp_path, capsys):
    problem, table = read_sample(name), tmp_path / "plan.csv"
    command = (
        "check",
        name,
        sample(name, SAMPLE_FILES[name]),
        *(["--firefighters", 2] if name == "firefighter" else []),
    )
    problem.save_plan(plan := first_plan(problem), table)
    header, *rows = table.read_text().splitlines()
    written(table, "\n".join([header, *reversed(rows)]))
    outcomes = [
        (run(*command, path), capsys.readouterr())
        for path in (written(tmp_path / "plan.json", json.dumps(plan)), table)
    ]
    assert rows
    assert outcomes[0] == outcomes[1]


def test_a_users_text_stays_text(tmp_path):
    with (path := tmp_path / "t.csv").open("w", encoding="utf-8", newline="") as file:
        rows = [[name, 50 + at / 100, 14, 1] for at, name in enumerate(NAMES, 1)]
        csv.writer(file).writerows([["id", "lat", "lon", "demand"], ["depot", 50, 14, 0], *rows])
    outs = [tmp_path / f"plan.{ending}" for ending in ("csv", "geojson", "json")]
    assert (
        run("solve", "cvrp", path, "--capacity", 3, "--generations", 0, *(f"--out={out}" for out in outs))
        == 0
    )
    cells = {row["id"] for row in rows_of(outs[0]) if row["type"] == "customer"}
    assert cells == {("'" if name[0] in "=@-" else "") + name for name in NAMES}
    assert '"\'@home;=2"' in outs[0].read_text(encoding="utf-8")
    features = json.loads(outs[1].read_text())["features"]
    assert {one["properties"].get("id") for one in features} == {None, "depot", *NAMES}
    assert run("check", "cvrp", path, outs[0], "--capacity", 3) == 0
    assert run("check", "cvrp", path, outs[2], "--capacity", 3, "--out", tmp_path / "again.csv") == 0
    assert rows_of(tmp_path / "again.csv") == rows_of(outs[0])


@pytest.mark.parametrize(
    ("name", "file", "options"),
    [("cvrp", "shops.csv", {"capacity": 12}), ("evrp", "farms.csv", {"capacity": 9, "battery": 45})],
)
def test_routes_on_the_map_are_as_long_as_the_plan(name, file, options, tmp_path):
    problem = load_plugin(name).read(sample(name, file), **options)
    lines = [one for one in features_of(problem, tmp_path / "plan.geojson") if "stops" in one]
    distance = problem.check(first_plan(problem)).objectives["distance"]
    assert sum(metres(line["coordinates"]) for line in lines) == pytest.approx(1000 * distance)
    assert [line["stops"] for line in lines] == first_plan(problem)["routes"]


def test_trips_on_the_map_follow_the_streets(tmp_path):
    problem = load_plugin("carp").read(sample("carp", "village.geojson"), capacity=9, dumping_cost=50)
    features = features_of(problem, tmp_path / "plan.geojson")
    trips = [one for one in features if one["type"] == "trip"]
    assert sum(trip["cost"] for trip in trips) == pytest.approx(
        problem.check(first_plan(problem)).objectives["cost"]
    )
    for trip in trips:
        assert trip["coordinates"][0] == trip["coordinates"][-1] == features[-1]["coordinates"]
        assert metres(trip["coordinates"]) + 50 == pytest.approx(trip["cost"], abs=1)
    assert {one["street"] for one in features if one["type"] == "service"} >= {"Mill Lane", "Well Street"}


def test_visits_to_assets_on_the_map_and_on_the_clock(tmp_path):
    written(
        tmp_path / "assets.csv",
        "id,lat,lon,value,requirement,service,open,close\nA,-33,151,5,1,0.5,13:00,14:30",
    )
    written(tmp_path / "depots.csv", "id,lat,lon\nD,-33.1,151")
    written(tmp_path / "vehicles.csv", "id,depot,speed,capability,route\nV,D,50,1,A")
    line, visit = features_of(load_plugin("assets").read(tmp_path, start="12:00"), tmp_path / "plan.geojson")
    assert line["coordinates"] == [[151, -33.1], [151, -33]]
    assert (visit["start_time"], visit["protected"], visit["new"]) == ("13:00:00", "yes", "no")


@pytest.mark.parametrize(
    ("name", "message"), [("cvrp", "needs latitudes"), ("evacuation", "cannot be written as")]
)
def test_a_map_without_coordinates_is_refused_before_the_search(name, message, tmp_path, capsys):
    assert run("solve", name, sample(name, SAMPLE_FILES[name]), "--out", tmp_path / "plan.geojson") == 2
    assert message in capsys.readouterr().err


def test_what_is_no_plan_is_not_saved(tmp_path):
    with pytest.raises(InputError, match="route 1 visits 'nowhere', which is no node"):
        read_sample("cvrp").save_plan({"routes": [[1, "nowhere", 1]]}, tmp_path / "plan.csv")
