"""Routing files as they come: keywords that could be rules, other families, tables, maps and graphs."""

import json
import math
import re
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from jaxperm.problems.carp import _readers as carp
from jaxperm.problems.carp._checker import check_plan as check_trips
from jaxperm.problems.cvrp import _reader as cvrp
from jaxperm.problems.evrp import _reader as evrp
from support import pieces_of, said, sample, written

from jaxperm import InputError
from jaxperm.cli import main

VRP = """DIMENSION : 3\nCAPACITY : 5\nEDGE_WEIGHT_TYPE : EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 30 0\n3 0 40
DEMAND_SECTION\n1 0\n2 1\n3 1\nDEPOT_SECTION\n1\n-1\nEOF\n"""
FINE = VRP.replace("30 0", "1 1").replace("0 40", "2 2")
KEYWORD_FILES = {
    "t.vrp": (cvrp, VRP),
    "t.evrp": (evrp, "ENERGY_CAPACITY : 500\nENERGY_CONSUMPTION : 1\n" + VRP),
    "t.dat": (carp, sample("carp", "town.dat").read_text()),
}
SHOPS = "id,lat,lon,demand\ndepot,0,0,0\nA,0,1,3\nB,60,1,2\n"
DEGREE = 6371.0088 * math.pi / 180


@pytest.mark.parametrize("name", KEYWORD_FILES)
def test_unknown_keywords_are_treated_alike_in_all_files(name, tmp_path):
    reader, text = KEYWORD_FILES[name]

    def read(line):
        return said(reader.read_instance, written(tmp_path / name, f"{line}\n{text}"))

    plain, silence = read("COMMENT : Made up\nFIXED_COST : 0")
    instance, [warning] = read("LUNCH : 30\nLUNCH : 30")
    assert (silence, pieces_of(instance)) == ([], pieces_of(plain))
    assert f"{name}, line 1: the keyword LUNCH is not known" in warning
    assert "Did you mean CAPACITY?" in read("CAPACTY : 3")[1][0]
    with pytest.raises(InputError, match="line 1: VEHICLES_FIXED_COST gives a fixed cost for each vehicle"):
        read("VEHICLES_FIXED_COST : 90")


def test_a_vrp_file_has_limits_where_an_evrp_file_has_a_minimum(tmp_path):
    rules = "VEHICLES : 1\nDISTANCE : 130\nSERVICE_TIME : 2.5\n"
    instance = cvrp.read_instance(path := written(tmp_path / "t.vrp", rules + VRP))
    assert (instance.fleet, instance.longest, instance.services.tolist()) == (1, 130, [0, 2.5, 2.5])
    instance = cvrp.read_instance(path, vehicles=2, max_length=90)
    assert (instance.fleet, instance.longest) == (None, 90)
    text = VRP.replace("DEPOT_", "SERVICE_TIME_SECTION\n2 4\n3 6\nDEPOT_")
    assert cvrp.read_instance(written(path, "DISTANCE : 99\n" + text)).services.tolist() == [0, 4, 6]
    assert "have no effect" in said(cvrp.read_instance, written(path, text))[1][0]
    with pytest.raises(InputError, match=r"line 1: MAX_DURATION gives .* must be written as DISTANCE or"):
        cvrp.read_instance(written(path, "MAX_DURATION : 90\n" + VRP))
    electric = KEYWORD_FILES["t.evrp"][1]
    assert evrp.read_instance(written(path, "VEHICLES : 1\n" + electric)).fleet is None
    with pytest.raises(InputError, match="line 1: DISTANCE gives a limit on a route's length"):
        evrp.read_instance(written(path, "DISTANCE : 90\n" + electric))


@pytest.mark.parametrize(("rounding", "length"), [("none", 8**0.5), ("nearest", 3), ("up", 3), ("down", 2)])
def test_rounding_can_be_chosen_and_warns_if_it_distorts(rounding, length, tmp_path):
    path = written(tmp_path / "t.vrp", FINE)
    instance, silence = said(cvrp.read_instance, path, rounding=rounding)
    assert (instance.distances(0, 2), silence) == (length, [])
    assert "Give --rounding none" in said(cvrp.read_instance, path)[1][0]


@pytest.mark.parametrize(
    ("cost", "code"), [("5.66", 0), ("5.657", 0), ("6", 0), ("5.65", 1), ("5", 1), ("5.70", 1)]
)
def test_a_solution_is_checked_at_the_precision_that_it_prints(cost, code, tmp_path):
    files = written(tmp_path / "t.vrp", FINE), written(tmp_path / "t.sol", f"Route #1: 1 2\nCost {cost}\n")
    assert main(["check", "cvrp", *map(str, files), "--rounding", "none"]) == code


def test_geo_has_degrees_and_minutes(tmp_path):
    text = VRP.replace("EUC_2D", "GEO").replace("30 0", "10.30 0").replace("0 40", "0 -20.45")
    instance, [note] = said(cvrp.read_instance, written(tmp_path / "t.vrp", text))
    assert instance.distances(np.zeros(3, int), np.arange(3)).tolist() == [0, 1169, 2310]
    assert (instance.map.points[2].tolist(), "30 minutes" in note) == (pytest.approx([-20.75, 0]), True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "C1\nVEHICLE\n2 9\nCUST NO. X Y DEMAND READY TIME  DUE DATE\n0 0 0 0 0 9",
            "time windows.*examples/delivery_day.py",
        ),
        ("StringID Type x y demand ReadyTime DueDate ServiceTime\nD0 d 0 0 0 0 9 0", "time windows.*recipes"),
        (VRP.replace("DEPOT_", "TIME_WINDOW_SECTION\n1 0 9\nDEPOT_"), "line 12: .*time windows"),
        ("TYPE : OVRP\nDIMENSION : 3\n", "line 1: .*routes that do not return"),
        ("25 200 1\n0 40 50 0 0 1236 0 0 0\n1 45 68 -10 912 967 90 11 0", "pickups, deliveries"),
        ("2 4 50 2\n0 80\n0 80\n1 37 52 0 7 1 2 1 2", "several depots or several periods"),
        ("VERTICES : 2\nLISTA_ARISTAS_REQ :\n( 1, 2) coste 3 5\n", "windy .* a cost for each direction"),
        ("NODES : 2\n( 1, 2) cost 3 demand 4 freq 2\n", "periodic .* several days"),
    ],
)
@pytest.mark.parametrize("reader", [carp, cvrp, evrp])
def test_a_file_of_another_family_gets_its_rule_named(reader, text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        said(reader.read_instance, written(tmp_path / "t.txt", text))


def test_a_mixed_network_with_service_and_dumping_costs(tmp_path):
    counts = "NODES : 3\nREQ_EDGES : 1\nNOREQ_EDGES : 0\nREQ_ARCS : 1\nNOREQ_ARCS : 1\n"
    edges = "LIST_REQ_EDGES :\n( 2, 3) serv_cost 20 trav_cost 2 demand 1\n"
    arcs = "LIST_REQ_ARCS :\n( 1, 2) serv_cost 10 trav_cost 1 demand 1\nLIST_NOREQ_ARCS :\n( 3, 1) cost 4\n"
    text = f"{counts}CAPACITY : 5\nDUMPING_COST : 100\n{edges}{arcs}DEPOT : 1\n"
    instance = carp.read_instance(written(tmp_path / "t.txt", text))
    verdict = check_trips(instance, {"trips": [[[1, 2, 1]], [[3, 2, 0]]]})
    assert (verdict.objectives, verdict.faults) == ({"cost": 116 + 129, "makespan": 129}, [])
    assert "against its one way" in check_trips(instance, {"trips": [[[2, 1, 1], [2, 3, 0]]]}).faults[0]
    with pytest.raises(InputError, match="line 4: 2 required arcs are announced, but 1 follow"):
        carp.read_instance(written(tmp_path / "t.txt", text.replace("\nREQ_ARCS : 1", "\nREQ_ARCS : 2")))


@pytest.mark.parametrize("negation", ["NAO", "NÃO"])
def test_portuguese_headers(negation, tmp_path):
    text = f"""NOME: t\nVERTICES: 3\nDEPOSITO: 0\nARESTAS REQUERIDAS: 1\nARESTAS {negation} REQUERIDAS: 1
VEICULOS: 1
CAPACIDADE: 9\nCUSTO TOTAL DAS ARESTAS REQUERIDAS: 3\nNODOS CUSTO PROCURA\n0 1 3 2\n1 2 4 0\n"""
    instance = carp.read_instance(written(tmp_path / "t.dat", text))
    assert (instance.costs.tolist(), instance.demands.tolist(), instance.capacity) == ([3, 4], [2, 0], 9)


def test_customers_on_the_globe(tmp_path):
    instance = cvrp.read_instance(written(tmp_path / "t.csv", SHOPS), capacity=5)
    assert (instance.ids, instance.depot, instance.demands.tolist()) == (["depot", "A", "B"], 0, [0, 3, 2])
    assert instance.distances(np.array([0, 1]), np.array([1, 2])) == pytest.approx([DEGREE, 60 * DEGREE])


@pytest.mark.parametrize(
    "roads",
    [
        ",B,depot,A\ndepot,2,0,1\nA,3,4,0\nB,0,2,3\n",
        "0,1,2\n4,0,3\n2,3,0\n",
        "A,B,depot\n0,3,4\n3,0,2\n1,2,0\n",
        "origin;destination;minutes;distance (km)\ndepot;A;9;1\nA;depot;9;4\nB;depot;9;2,0\nA;B;9;3\n",
    ],
)
def test_road_distances_in_every_layout(roads, tmp_path):
    files = written(tmp_path / "t.csv", SHOPS), written(tmp_path / "d.csv", roads)
    instance, _ = said(cvrp.read_instance, files[0], capacity=5, distances=files[1])
    assert instance.geometry.tolist() == [[0, 1, 2], [4, 0, 3], [2, 3, 0]]


def test_service_times_are_brought_into_the_unit_of_the_matrix(tmp_path):
    table = written(tmp_path / "t.csv", "id,service (min)\ndepot,\nA,30\n")
    roads = written(tmp_path / "d.csv", "from,to,hours\ndepot,A,1\n")
    assert cvrp.read_instance(table, distances=roads, max_length=8).services.tolist() == [0, 0.5]
    with pytest.raises(InputError, match="added to the distances, which are in km"):
        cvrp.read_instance(table, distances=written(roads, "from,to,km\ndepot,A,1\n"), max_length=8)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SHOPS, {"capacity": None}, "needs --capacity"),
        (SHOPS.replace("depot,0,0,0", "Yard,0,0,1"), {}, "name the depot with --depot"),
        (SHOPS.replace("60,1", "91,1"), {}, "line 4: `lat` must be a number from -90 to 90"),
        (SHOPS.replace("60,1", "60,"), {}, "line 4: `lon` is missing"),
        (SHOPS.replace("B", "A"), {}, "line 4: the id 'A' is also that of"),
        (SHOPS.replace("1,2", "1,"), {}, "line 4: `demand` is missing"),
        (SHOPS, {"capacity": 2}, "line 3: the demand of 3 is above the capacity of 2"),
        (SHOPS, {"depot": "A"}, "line 3: the depot must have no demand"),
        (SHOPS.replace("demand", "amount"), {}, "no column `demand`"),
        ("id,type,x,y,demand\nA,depot,0,0,0\nB,Depot,1,1,0", {}, "line 3: this is a second depot"),
        ("id,x (km),y (m),demand\ndepot,0,0,0\nB,1,1,1", {}, "must be in the same unit"),
        ("id,lat,lon,demand\ndepot,50,14,0\nA,0,0,1", {}, "line 3: a latitude and a longitude of 0"),
        (
            SHOPS,
            {"distances": "from,to,km\ndepot,A,1\nA,b,1"},
            "no distance for 'B'. It has 'b'",
        ),
    ],
)
def test_faults_in_a_table_of_customers(text, options, message, tmp_path):
    files = {name: written(tmp_path / "d.csv", own) for name, own in options.items() if name == "distances"}
    with pytest.raises(InputError, match=message):
        said(cvrp.read_instance, written(tmp_path / "t.csv", text), **{"capacity": 5} | options | files)


@pytest.mark.parametrize(
    ("row", "remark"),
    [
        ("B,50,15,1,pickup", "UserWarning: .*line 1: the type 'pickup' is ignored"),
        ("B,50,15,1,bakery", "Note: .*line 1: the type 'bakery' is ignored"),
    ],
)
def test_a_doubtful_customer_is_named(row, remark, tmp_path):
    text = f"id,lat,lon,demand,type\nD,50,14,0,depot\nA,51,14,1,delivery\n{row}\n"
    _, [only] = said(cvrp.read_instance, written(tmp_path / "t.csv", text), capacity=5)
    assert re.match(remark, only)


def test_chargers_stand_among_the_customers_or_in_a_table_of_their_own(tmp_path):
    header, *rows = sample("evrp", "farms.csv").read_text().splitlines()
    customers = written(tmp_path / "t.csv", "\n".join([header, *rows[:6]]))
    chargers = "\n".join(["id,lat,lon", *(row.replace(",charger", "") for row in rows[6:])])
    apart = evrp.read_instance(customers, 9, chargers=written(tmp_path / "c.csv", chargers), battery=45)
    assert pieces_of(apart) == pieces_of(evrp.read_instance(sample("evrp", "farms.csv"), 9, battery=45))
    assert apart.stations.tolist() == [6, 7, 8]


def streets(instance):
    ids = instance.labels.ids
    columns = (instance.ends, instance.costs, instance.demands, instance.one_way)
    return [(ids[u], ids[v], *rest) for (u, v), *rest in zip(*(one.tolist() for one in columns), strict=True)]


@pytest.mark.parametrize(
    ("column", "mark", "street"),
    [
        ("direction", "Forward", ("A", "B", 1, 1, True)),
        ("direction", "backward", ("B", "A", 1, 1, True)),
        ("direction", "both", ("A", "B", 1, 1, False)),
        ("oneway", "-1", ("B", "A", 1, 1, True)),
        ("junction", "roundabout", ("A", "B", 1, 1, True)),
    ],
)
def test_directions_of_streets(column, mark, street, tmp_path):
    path = written(tmp_path / "t.csv", f"from,to,cost,demand,{column}\nA,B,1,1,{mark}\nB,A,9,0,\n")
    assert streets(carp.read_instance(path, 5, "A"))[0] == street


def test_two_rows_for_one_street_are_merged_for_osmnx_and_else_warned_of(tmp_path):
    rows = "1,2,0,False,100,1\n2,1,0,False,100,1\n"
    merged, _ = said(
        carp.read_instance, written(tmp_path / "t.csv", f"u,v,key,oneway,length,demand\n{rows}"), 5, 1
    )
    both, doubts = said(
        carp.read_instance, written(tmp_path / "t.csv", f"u,v,n,oneway,length,demand\n{rows}"), 5, 1
    )
    assert (len(merged.required), len(both.required)) == (1, 2)
    assert "line 3: this is the two-way street of line 2 from its other end" in doubts[0]


def test_a_service_cost_is_brought_into_the_unit_of_the_cost(tmp_path):
    text = "from,to,cost (min),service cost (s),demand (kg)\nA,B,1,600,1\nB,C,2,,1\n"
    assert carp.read_instance(written(tmp_path / "t.csv", text), 5, "A").service_costs.tolist() == [10, 2]
    with pytest.raises(InputError, match="must be in the same unit"):
        carp.read_instance(written(tmp_path / "t.csv", text.replace("(s)", "(km)")), 5, "A")


def line(points, **properties):
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": "LineString", "coordinates": points},
    }


def on_map(folder, *features, **options):
    path = written(folder / "t.geojson", json.dumps({"type": "FeatureCollection", "features": features}))
    return said(carp.read_instance, path, **{"capacity": 1e6, "depot": "0,0"} | options)


def test_lines_meet_wherever_they_share_a_point(tmp_path):
    features = line([[0, 0], [1, 0], [3, 0]], demand=6), line([[1, 0, 55], [1, 1, 60]], surface="sand")
    instance, [note] = on_map(tmp_path, *features)
    lengths = [pytest.approx(1000 * DEGREE * degrees, abs=0.1) for degrees in (1, 2)]
    assert streets(instance) == [
        ("0.0,0.0", "1.0,0.0", lengths[0], pytest.approx(2), False),
        ("1.0,0.0", "3.0,0.0", lengths[1], pytest.approx(4), False),
        ("1.0,0.0", "1.0,1.0", lengths[0], 0, False),
    ]
    assert "the attribute 'surface' is ignored" in note
    assert len(on_map(tmp_path, *features, demand="length")[0].required) == 3
    assert "is 111 m from the nearest junction" in on_map(tmp_path, *features, depot=(0.001, 0))[1][-1]


def test_lines_whose_properties_name_their_ends_are_not_cut(tmp_path):
    there, back = (
        line([[0, 0], [1, 0], [2, 0]], u=7, v=8, key=0),
        line([[2, 0], [1, 0], [0, 0]], u=8, v=7, key=0),
    )
    instance, _ = on_map(tmp_path, there, back, depot=7, demand="length")
    assert [(u, v, demand > 0) for u, v, _, demand, _ in streets(instance)] == [(7, 8, True), (8, 7, False)]


@pytest.mark.parametrize(
    ("feature", "options", "message"),
    [
        (
            line([[0, 0], [5e5, 5e6]], demand=1),
            {},
            "feature 1: its points are not a longitude and then a latitude",
        ),
        (line([[0, 0]], demand=1), {}, "feature 1: `coordinates` must hold 2 or more points"),
        (line([[0, 0], [1, 0]]), {}, "give --demand length"),
        (line([[0, 0], [1, 0]], demand="much"), {}, "feature 1: the demand must be a number"),
        (line([[0, 0], [1, 0]], demand=1), {"depot": "0,1"}, "Give its longitude first"),
        (line([[0, 0], [1, 0]], demand=1, oneway="sometimes"), {}, "feature 1: one_way must be"),
    ],
)
def test_faults_on_a_map(feature, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        on_map(tmp_path, feature, **options)


def test_a_graph_as_osmnx_makes_it():
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from((node, {"x": x, "y": y}) for node, x, y in [(11, 0, 0), (12, 1, 0), (13, 1, 1)])
    bend = SimpleNamespace(coords=[(0, 0), (0.5, 0.2), (1, 0)])
    graph.add_edges_from([(11, 12), (12, 11)], length=5.0, oneway=False, osmid=[7, 8], geometry=bend)
    graph.add_edges_from([(12, 13), (13, 11)], length=3.0, oneway=True, osmid=9)
    instance, _ = said(carp.read_instance, graph, 20, 11, demand="length")
    served = [street for street in streets(instance) if street[3]]
    assert served == [(11, 12, 5, 5, False), (12, 13, 3, 3, True), (13, 11, 3, 3, True)]
    assert (instance.map.is_globe, instance.shapes[1][0].tolist()) == (True, [1, 0])
    with pytest.raises(InputError, match="an undirected graph does not say which way"):
        carp.read_instance(graph.to_undirected(), 20, 11, demand="length")


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_a_plain_graph_keeps_its_ids_and_its_directions(kind):
    graph = kind()
    graph.add_edges_from([((0, 0), (0, 1)), ((0, 1), (0, 0))], weight=2, demand=1)
    found = streets(carp.read_instance(graph, 5, (0, 0)))
    assert (
        found
        == [((0, 0), (0, 1), 2, 1, graph.is_directed()), ((0, 1), (0, 0), 2, 1, True)][: len(graph.edges)]
    )
