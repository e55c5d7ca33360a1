"""Streets as pgRouting, OSMnx and a GIS export them."""

import itertools
import json

import networkx as nx
import numpy as np
import pyproj
import pytest
from jaxperm.problems.carp._readers import read_instance
from support import said, written

from jaxperm import InputError

BLOCK = np.array([[4, 52], [4.002, 52], [4.002, 52.001], [4, 52.001], [4, 52]])
SIDES = [BLOCK[at : at + 2] for at in range(4)]
METRES = [136.9, 111.2, 136.9, 111.2]
# Of longitude, there.
DEGREES_PER_METRE = 0.002 / 136.9


def on_map(tmp_path, lines, properties=None, crs=None, **options):
    def feature(kind, points, own):
        geometry = {"type": kind, "coordinates": np.asarray(points).tolist()}
        return {"type": "Feature", "properties": own, "geometry": geometry}

    own = properties or [{}] * len(lines)
    features = [
        feature("LineString", line, {"demand": 1} | more) for line, more in zip(lines, own, strict=True)
    ]
    document = {
        "type": "FeatureCollection",
        "features": [*features, feature("Point", lines[0][0], {"type": "depot"})],
    }
    if crs:
        document["crs"] = {"type": "name", "properties": {"name": crs}}
    return said(read_instance, written(tmp_path / "map.geojson", json.dumps(document)), 99, **options)


def shifted(line, metres):
    return line + np.array([[metres * DEGREES_PER_METRE, 0], [0, 0]])


def test_ends_join_within_the_tolerance(tmp_path):
    def junctions(gap, **options):
        instance, notes = on_map(tmp_path, [SIDES[0], shifted(SIDES[1], gap), *SIDES[2:]], **options)
        return len(instance.labels), " ".join(notes)

    assert junctions(0) == (4, "")
    assert junctions(0.14)[0] == junctions(3, tolerance=4)[0] == 4
    assert "1 end of lines missed another line by at most 1 m" in junctions(0.14)[1]
    assert junctions(0.14, tolerance=0)[0] == junctions(3)[0] == 5
    assert "ends 3.0 m from another" in junctions(3)[1]


@pytest.mark.parametrize("miss", [-0.3, 0, 0.3])
def test_a_side_street_joins_the_middle_of_another(miss, tmp_path):
    side_street = shifted(np.array([[4.002, 52.0005], [4.003, 52.0005]]), miss)
    instance, _ = on_map(tmp_path, [*SIDES, side_street])
    assert (len(instance.labels), len(instance.ends), instance.demands.sum()) == (6, 6, pytest.approx(5))


def test_very_short_streets_stay_as_they_are(tmp_path):
    points = [[4 - at * 0.4 * DEGREES_PER_METRE, 52] for at in range(9)]
    instance, notes = on_map(tmp_path, [*SIDES, *itertools.pairwise(points)])
    assert (instance.costs[4:].tolist(), notes) == ([0.4] * 8, [])


def test_lines_that_only_cross_do_not_join(tmp_path):
    bridge = [[4, 52], [4.003, 52.0005]]
    assert len(on_map(tmp_path, [*SIDES, bridge])[0].ends) == 5


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("urn:ogc:def:crs:EPSG::4674", 4326),
        ("EPSG:3857", 3857),
        ("urn:ogc:def:crs:EPSG::900913", 3857),
        ("EPSG:102100", 3857),
        ("urn:ogc:def:crs:EPSG::28992", 28992),
    ],
)
def test_lengths_are_metres_in_any_coordinate_system(name, code, tmp_path):
    transformer = pyproj.Transformer.from_crs(4326, code, always_xy=True)
    instance, _ = on_map(tmp_path, [np.array(transformer.transform(*side.T)).T for side in SIDES], crs=name)
    np.testing.assert_allclose(instance.costs, METRES, rtol=0.005)


def test_a_plane_in_feet_gives_metres_and_an_unknown_system_of_degrees_is_refused(tmp_path):
    in_manhattan = [[[987000, 210000], [988000, 210000]]]
    assert on_map(tmp_path, in_manhattan, crs="EPSG:2263")[0].costs.tolist() == [304.8]
    with pytest.raises(InputError, match="coordinate system 'ours' is not known"):
        on_map(tmp_path, [side + 0.5 for side in SIDES], crs="ours")


def test_a_line_without_a_length_is_measured(tmp_path):
    def costs(name, value):
        return on_map(tmp_path, SIDES, [{name: value}, {name: None}, {}, {}])[0].costs.tolist()

    assert costs("length", 140) == [140, *METRES[1:]]
    assert costs("length (km)", 0.14) == pytest.approx([0.14, *np.divide(METRES[1:], 1000)])
    with pytest.raises(
        InputError, match="feature 2: this has no 'cost', and that of the others is no length"
    ):
        costs("cost", 0.2)


def test_openstreetmaps_directions(tmp_path):
    tags = [{"highway": "motorway"}, {"oneway": "reversible"}, {"highway": "motorway", "oneway": "no"}, {}]
    assert on_map(tmp_path, SIDES, tags)[0].one_way.tolist() == [True, False, False, False]


def test_osmnx_has_two_lines_for_one_street(tmp_path):
    bent = (np.insert(side, 1, side.mean(axis=0), axis=0) for side in SIDES)
    lines = [way for side in bent for way in (side, side[::-1])]
    instance, _ = on_map(tmp_path, lines, [{"osmid": at // 2, "oneway": False} for at in range(8)])
    assert instance.costs[instance.required].tolist() == METRES


def test_graphml_gives_what_its_graph_does(tmp_path):
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from((at, {"x": str(x), "y": str(y)}) for at, (x, y) in enumerate(BLOCK[:3]))
    for u, v, length in ((0, 1, "70"), (1, 0, "70"), (1, 2, "110"), (2, 0, "130")):
        graph.add_edge(u, v, length=length, oneway=str(length != "70"))
    nx.write_graphml(graph, path := tmp_path / "streets.graphml")
    instance, _ = said(read_instance, path, 999, "0", "length")
    assert instance.costs[instance.required].tolist() == [70, 110, 130]
    assert (instance.one_way.tolist(), instance.map.is_globe) == ([False, False, True, True], True)
    with pytest.raises(InputError, match=r"streets.graphml: this is not valid GraphML: .*line \d+"):
        read_instance(written(path, path.read_text()[:-40]), 999, "0", "length")


def test_a_reverse_cost_closes_or_prices_the_way_back(tmp_path):
    def distances(*rows):
        text = "source,target,cost,reverse_cost,demand\n1,2,10,-10,1\n2,3,10,10,1\n" + "\n".join(rows)
        instance = read_instance(written(tmp_path / "edges.csv", text), 9, "1")
        return instance.distances[0, 2], instance.distances[2, 0], instance.distances[1, 0]

    assert distances("3,1,7,1000000,1") == distances("1,3,-1,7,1", "1,3,-1,-1,0") == (20, 7, 17)
    assert distances("3,1,7,12,0") == (12, 7, 17)
    with pytest.raises(InputError, match="line 4: serving a street must cost the same both ways"):
        distances("3,1,7,12,1")
