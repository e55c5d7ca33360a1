import gzip

import pytest
from jaxperm.problems.firefighter._readers import read_instance
from support import said, written

from jaxperm import InputError

GRAPH = "7\n4\n3\ntag\n1\n2 \n0 1\n1 2\n2 3"
EDGES = "source,target\nÅs,B\nB,C\n"
VALUES = "vertex,homes\nC,1.5\nB,0\nÅs,2\n"


def read(folder, name, graph, values=None, fires=None):
    for file, content in ((name, graph), ("v.csv", values or "")):
        (folder / file).write_bytes(content if isinstance(content, bytes) else content.encode())
    instance = read_instance(folder / name, fires, values and folder / "v.csv")
    ids = instance.labels.ids
    return (
        [(ids[u], ids[v]) for u, v in instance.edges],
        [ids[fire] for fire in instance.fires],
        {name: dict(zip(ids, column, strict=True)) for name, column in instance.values.items()},
    )


SAVED_AS = {
    "plain": lambda text: text,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "loose": lambda text: "# made by hand\n\n" + text.replace(",", " , ").replace("\n", " \n\n"),
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_files_read_the_same_however_they_are_saved(save, tmp_path):
    assert read(tmp_path, "g.in", save(GRAPH)) == ([(0, 1), (1, 2), (2, 3)], [2], {})
    expected = [("Ås", "B"), ("B", "C")], ["B"], {"homes": {"Ås": 2, "B": 0, "C": 1.5}}
    assert read(tmp_path, "g.csv", save(EDGES), save(VALUES), ["B"]) == expected


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("10,20\n30,40\n", [(10, 20), (30, 40)]),
        ("10 20 {}\n20  30 {}\n", [(10, 20), (20, 30)]),
        ("left,right\n10,20\n", [(10, 20)]),
        (",weight,Target,Source\n0,0.5,20,10\n", [(10, 20)]),
        ("node1,node2\n10,x\n", [("10", "x")]),
        ("u,v\nv,10\n", [("u", "v"), ("v", "10")]),
        ('from,to\n10,"Bay, North"\n010,10\n', [("10", "Bay, North"), ("010", "10")]),
        ("sep=;\nsource;;target;;\n10.0;;20.0;;\n;;;\n", [(10, 20)]),
    ],
)
def test_edge_lists_with_and_without_headers(text, edges, tmp_path):
    assert read(tmp_path, "g.txt", text, fires=["10"])[0] == edges


def test_an_accent_is_the_same_however_it_is_composed(tmp_path):
    apart = "A\u030as"
    edges, _, values = read(tmp_path, "g.csv", f"{EDGES}C,{apart}\n", VALUES.replace("Ås", apart), ["B"])
    assert (edges[-1], values["homes"]["Ås"]) == (("C", "Ås"), 2)


def test_a_guessed_code_page_warns(tmp_path):
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        assert read(tmp_path, "g.csv", EDGES.encode("cp1252"), fires=["Ås"])[1] == ["Ås"]


@pytest.mark.parametrize(
    ("edges", "values", "doubt"),
    [
        (EDGES + "b,C\n", None, "g.csv, line 4: 'b' and 'B' count as two"),
        (EDGES + "B.,C\n", None, "g.csv, line 4: 'B.' and 'B' count as two"),
        ("1,2\n2,3\n3,B\n", None, "line 3: most ids are whole numbers, but 'B' is not"),
        (EDGES, VALUES + "Total,3.5\n", "v.csv, line 5: .* row of totals"),
        (EDGES, VALUES.replace("\n", ",seen\n"), "'seen' holds no numbers"),
    ],
)
def test_likely_slips_warn(edges, values, doubt, tmp_path):
    with pytest.warns(UserWarning, match=doubt):
        read(tmp_path, "g.csv", edges, values, ["B"])


def test_a_wrong_edge_count_is_read_past_but_a_shortfall_is_refused(tmp_path):
    assert len(read(tmp_path, "g.gin", GRAPH + "\n0 3")[0]) == 4
    with pytest.raises(InputError, match="3 edges are announced but 2 follow"):
        read(tmp_path, "g.in", GRAPH[:-4])


@pytest.mark.parametrize(
    ("name", "graph", "values", "message"),
    [
        ("g.in", "", None, "g.in: the file is empty"),
        ("g.in", b"\x00\x01\x02", None, "g.in: this is not text"),
        ("g.in", b"\x1f\x8b\x08", None, "g.in: cannot be read"),
        ("g.in", "7\n4\n3\n", None, "g.in, line 3: the file ends here, before a tag"),
        ("g.in", GRAPH + "\n1 4", None, "g.in, line 10: 4 is too large"),
        ("g.in", GRAPH + "\n1 -1", None, "line 10: expected the two vertex numbers of an edge, found '1 -1'"),
        ("g.in", GRAPH.replace("1\n2 \n", "2\n2\n"), None, "line 6: expected the vertex numbers of 2 fires"),
        ("g.in", GRAPH, "vertex,homes\n4,1\n", "v.csv, line 2: '4' is not a vertex of"),
        ("g.csv", b"PK\x03\x04", None, "workbook"),
        ("g.csv", "source,target\n", None, "no edges below the header"),
        ("g.csv", EDGES + "D\n", None, "g.csv, line 4: column 2 is empty"),
        ("g.csv", EDGES + "C,D,E\n", None, "line 4: there are 3 columns, but 2 on line 1"),
        ("g.csv", EDGES + 'C,"D\nD,E\n', None, "line 4: a quotation mark is not closed"),
        ("g.csv", "this,that\nA,B\n", None, "line 1: this could be a header or an edge"),
        ("g.csv", "source,target\nX,Y\n", None, "the fire at 'B' is not a vertex of"),
        ("g.csv", EDGES, VALUES.replace("1.5", "many"), "v.csv, line 2: homes must be a number"),
        ("g.csv", EDGES, VALUES.replace("1.5", "-1"), "line 2: homes must be a number from 0"),
        ("g.csv", EDGES, VALUES.replace("1.5", "nan"), "line 2: homes must be a number"),
        ("g.csv", EDGES, VALUES.replace("1.5", '"1,500"'), "can be read in two ways"),
        ("g.csv", EDGES, VALUES.replace("1.5", "1.500").replace(",", ";"), "can be read in two ways"),
        ("g.csv", EDGES, VALUES + "B,3\n", "line 5: the vertex 'B' already has a row, on line 3"),
        ("g.csv", EDGES, VALUES.replace("B,0\n", ""), "no row for the vertex 'B'"),
        ("g.csv", EDGES, VALUES.replace("homes", "saved"), "line 1: column 2 needs a name"),
        ("g.csv", EDGES, "C,1\nB,0\nÅs,2\n", "line 1: expected a header"),
    ],
)
def test_errors_name_the_file_the_line_and_the_cause(name, graph, values, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, name, graph, values, ["B"] if name == "g.csv" else None)


def test_every_benchmark_file_is_read_to_its_end(shared_data):
    paths = [path for path in shared_data.glob("firefighter/*/*") if path.suffix in (".in", ".gin", ".sin")]
    assert paths
    for path in paths:
        assert len(read_instance(path, None, None).edges) == len(path.read_text().strip().splitlines()) - 6


PATH = {(0, 1), (1, 2), (2, 3)}
BANNER = "%%MatrixMarket matrix"


@pytest.mark.parametrize(
    ("name", "text", "ids"),
    [
        ("g.txt", "0 1\n1 0 2\n2 1 3\n3 2\n", range(4)),
        ("g.txt", "# by NetworkX\n1 0 2\n2 3\n0\n3\n", range(4)),
        (
            "g.txt",
            "Bay: Old Town\nOld Town: Bay, Mill\nMill: Fen\nFen:\n",
            ["Bay", "Old Town", "Mill", "Fen"],
        ),
        ("g.csv", 'vertex,neighbours\nB,"A,C"\nC,D\n', "ABCD"),
        ("g.graph", "4 3\n2\n1 3\n2 4\n3\n", range(1, 5)),
        ("g.csv", "0,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0\n", range(4)),
        ("g.txt", "0.0 1.0 0.0 0.0\n0.0 0.0 1.0 0.0\n0.0 0.0 0.0 1.0\n0.0 0.0 0.0 0.0\n", range(4)),
        ("g.txt", "4\n0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0\n", range(4)),
        ("g.edges", "% sym unweighted\n% 3 4 4\n1 2\n2 3\n3 4\n", range(1, 5)),
        ("g.csv", "{a-1},{b-2}\n{b-2},{c-3}\n{c-3},{d-4}\n", ["{a-1}", "{b-2}", "{c-3}", "{d-4}"]),
        ("g.csv", ",A,B,C,D\nB,1,,1,\nA,,1,,\nC,,1,,1\nD,,,1,\n", "ABCD"),
        ("g.csv", ",0,1,2,3\n0,0,1,0,0\n1,1,0,1,0\n2,0,1,0,1\n3,0,0,1,0\n", range(4)),
        ("g.csv", "A;B;C;D\n0;1;0;0\n1;0;1;0\n0;1;0;1\n0;0;1;0\n", "ABCD"),
        ("g.txt", "c a path\np edge 4 3\ne 1 2\ne 2 3\ne 3 4\n", range(1, 5)),
        ("g.txt", f"{BANNER} coordinate real general\n% x\n4 4 4\n2 1 1\n3 2 1\n4 3 1\n1 4 0\n", range(1, 5)),
        ("g.mtx", f"{BANNER} array integer symmetric\n4 4\n" + "\n".join("0100010010"), range(1, 5)),
        ("g.txt", "0 1 5\n1 2 7\n2 3 5\n", range(4)),
        ("g.txt", "0 1 1\n1 2 1\n2 3 1\n", range(4)),
    ],
)
def test_a_path_in_every_format(name, text, ids, tmp_path):
    ids = list(ids)
    instance, _ = said(read_instance, written(tmp_path / name, text), ids[:1])
    found = instance.labels.ids
    assert sorted(found) == sorted(ids)
    assert {tuple(sorted(ids.index(found[end]) for end in edge)) for edge in instance.edges} == PATH


def test_rows_that_could_be_either_need_a_layout(tmp_path):
    path = written(tmp_path / "g.txt", "0 1 2 3\n1 4\n")
    with pytest.raises(InputError, match=r"line 1: these could be neighbours, .* --layout adjacency"):
        read_instance(path, [0])
    assert [len(said(read_instance, path, [0], layout=one)[0].edges) for one in ("adjacency", "edges")] == [
        4,
        2,
    ]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.csv", "n/a,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0\n", "line 1: this looks like a matrix, but"),
        ("g.csv", "0,1,0\n1,0,1\n0,1,0\n0,0,1\n", "line 1: this looks like a matrix, but"),
        ("g.txt", "[[0,1,0],\n[1,0,1],\n[0,1,0]]\n", "line 1: this looks like JSON or a printed array"),
        ("g.txt", "{1: [2],\n2: [1]}\n", "line 1: this looks like JSON or a printed array"),
        ("g.dot", "graph G {\n1 -- 2;\n}\n", "line 1: this looks like GML or DOT"),
        ("g.col", "p edge 2 1\ne 1 3\n", "line 2: vertices run from 1 to 2, so there is no 3"),
        ("g.col", "p edge 2000000000 1\ne 1 2\n", "line 1: there must be from 1 to 10,000,000"),
        ("g.mtx", f"{BANNER} coordinate pattern general\n2 2 2\n1 2\n", "line 2: 2 entries .* cut short"),
        ("g.mtx", f"{BANNER} coordinate pattern general\n2 3 1\n1 2\n", "line 2: a graph's matrix is square"),
    ],
)
def test_faults_in_matrices_and_numbered_formats(name, text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_instance(written(tmp_path / name, text), [1])
