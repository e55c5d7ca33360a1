"""Every reader, on its samples as people save them, on files beyond its limits, and on mangled ones."""

import gzip
import importlib
import json
import os
import random
import re
import shutil
import tracemalloc
import warnings
from typing import NamedTuple

import pytest
from support import ROOT, SAMPLE_FILES, pieces_of, sample

from jaxperm import InputError, Result, StudyResult
from jaxperm._files import text as text_module
from jaxperm._files.text import read_text
from jaxperm._running._configuration import read_configuration
from jaxperm._running._plugins import load_plugin, read_problem
from jaxperm._study._definition import defined
from jaxperm._support._errors import Note

ROUNDS = int(os.environ.get("JAXPERM_FUZZ_ROUNDS", "60"))


class Case(NamedTuple):
    problem: str
    file: str
    """The one that is changed."""
    main: str
    arguments: tuple = ()

    def read(self, folder):
        module = "_readers" if self.problem in ("carp", "firefighter") else "_reader"
        reader = importlib.import_module(f"jaxperm.problems.{self.problem}.{module}").read_instance
        given = [folder / one if str(one).endswith(".csv") else one for one in self.arguments]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            warnings.simplefilter("ignore", Note)
            return pieces_of(reader(folder / self.main, *given))

    def laid_out(self, folder):
        shutil.copytree(sample(self.problem, ""), folder, dirs_exist_ok=True)
        return folder / self.file, (folder / self.file).read_text(encoding="utf-8")


KEYWORDS = [Case("carp", "town.dat", "town.dat", (None, None)), Case("cvrp", "square.vrp", "square.vrp")]
KEYWORDS += [Case("evrp", "valley.evrp", "valley.evrp")]
DOCUMENTS = [
    Case(name, SAMPLE_FILES[name], SAMPLE_FILES[name]) for name in ("assets", "evacuation", "maintenance")
]
TABLES = [
    Case("carp", "streets.csv", "streets.csv", (12, "Yard")),
    *(
        Case("firefighter", name, "valley.csv", (["Camp"], "valley.values.csv"))
        for name in ("valley.csv", "valley.values.csv")
    ),
    *(Case("assets", f"{name}.csv", "assets.csv") for name in ("assets", "vehicles", "depots", "travel")),
    *(
        Case("evacuation", f"{name}.csv", "municipalities.csv")
        for name in ("municipalities", "fleets", "travel")
    ),
    Case("cvrp", "shops.csv", "shops.csv", (12,)),
    Case("evrp", "farms.csv", "farms.csv", (9, None, None, None, 45)),
]
CASES = [*KEYWORDS, *DOCUMENTS, *TABLES, Case("firefighter", "woods.in", "woods.in", (None, None))]
CASES.insert(0, Case("carp", "village.geojson", "village.geojson", (9,)))


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: f"{case.problem} {case.file}")


def settings_moved(text, to_end):
    lines = [line for line in text.splitlines() if line.strip() != "EOF"]
    settings = [line for line in lines if re.search(r":\s*\S", line)]
    rest = [line for line in lines if line not in settings]
    return "\n".join(rest + settings if to_end else settings[::-1] + rest)


def with_semicolons(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(";", "|").replace(",", ";"))


def with_remarks(text):
    head, *rows = text.splitlines()
    return "\n".join(
        [f"{head},Remarks", f'{rows[0]},"seen in 2024,\nand fine"', *(f"{row}," for row in rows[1:])]
    )


ANY_FILE = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "blank lines": lambda text: "\n \n" + text.replace("\n", "\n\n"),
    "no last newline": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}
KEYWORD_FILE = {
    "Windows-1250": lambda text: f"COMMENT : Šťastný\n{text}".encode("cp1250"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "small letters": str.lower,
    "capitals": str.upper,
    "tight colons": lambda text: re.sub(" *: *", ":", text),
    "loose colons": lambda text: text.replace(":", "  :\t"),
    "no colon": lambda text: re.sub(r"(CAPACI\w+) *:", r"\1 ", text),
    "colon after a section": lambda text: text.replace("_SECTION", "_SECTION :"),
    "depot beside its section": lambda text: re.sub(r"DEPOT_SECTION\s+", "DEPOT_SECTION: ", text),
    "other order": lambda text: settings_moved(text, to_end=False),
    "settings last": lambda text: settings_moved(text, to_end=True),
    "no end marks": lambda text: re.sub(r"(?m)^ *(EOF|-1) *$", "", text),
    "more end marks": lambda text: f"{text}\nEOF\n-1\n",
}
DOCUMENT = {
    "indented": lambda text: json.dumps(json.loads(text), indent="\t", separators=(",", " : ")),
    "other order": lambda text: json.dumps(dict(reversed(json.loads(text).items()))),
    "capitals": lambda text: re.sub(
        r'"(id|assets|fleets|people|tmax|Delta|Alpha|min)":', lambda key: key[0].upper(), text
    ),
}
TABLE = {
    "semicolons": with_semicolons,
    "tabs": lambda text: text.replace(",", "\t"),
    "title": lambda text: f"Survey of the north\n{text}",
    "titles with commas": lambda text: f"North, south; and more,,,\nMade on: 3 May,,,\n,,,\n{text}",
    "title and semicolons": lambda text: f"Survey, spring\n\n{with_semicolons(text)}",
    "empty rows": lambda text: text.replace("\n", "\n,,\n"),
    "empty columns": lambda text: "".join(f",{line},,\n" for line in text.splitlines()),
    "remarks": with_remarks,
    "Windows-1252": lambda text: f"Straße und Forêt\n{text}".encode("cp1252"),
}


def store(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode("utf-8", "replace"))


@each(CASES)
def test_every_way_of_saving_gives_the_same_instance(case, tmp_path):
    path, text = case.laid_out(tmp_path)
    own = (
        KEYWORD_FILE
        if case in KEYWORDS
        else DOCUMENT
        if case in DOCUMENTS
        else TABLE
        if case in TABLES
        else {}
    )
    clean, outcomes = case.read(tmp_path), {}
    for name, save in (ANY_FILE | own).items():
        store(path, save(text))
        try:
            outcomes[name] = case.read(tmp_path) == clean
        except InputError as error:
            outcomes[name] = str(error)
    assert {name: outcome for name, outcome in outcomes.items() if outcome is not True} == {}


def test_a_code_page_can_be_named_and_is_found_late_in_a_large_file(tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "_PIECE", 8)
    store(tmp_path / "t", "plain at first, Žďár".encode("cp1250"))
    with pytest.warns(UserWarning, match="set JAXPERM_ENCODING"):
        assert read_text(tmp_path / "t") == "plain at first, Žïár"
    monkeypatch.setenv("JAXPERM_ENCODING", "cp1250")
    assert read_text(tmp_path / "t") == "plain at first, Žďár"


@pytest.mark.parametrize(
    ("case", "old", "new", "message"),
    [
        (KEYWORDS[0], r"VERTICES *: *\d+", "VERTICES : 2000000000", "the limit is 10,000,000"),
        (KEYWORDS[0], r"ARISTAS_REQ *: *\d+", "ARISTAS_REQ : 2000000000", "are announced"),
        (KEYWORDS[1], r"DIMENSION *: *\d+", "DIMENSION : 2000000000", "the search holds 1,048,576"),
        (KEYWORDS[2], r"DIMENSION *: *\d+", "DIMENSION : 2000000000", "the search holds 1,048,576"),
        (CASES[-1], r"\n100\n", "\n2000000000\n", "too large"),
        (DOCUMENTS[2], r'"T": *\d+', '"T": 2000000000', "from 1 to 4096"),
        *((case, r"\{", '{"deep": ' + "[" * 99 + "]" * 99 + ",", "nested deeper") for case in DOCUMENTS),
        (KEYWORDS[1], r"\nNODE", "\nCAPACITY: 7\nNODE", "CAPACITY is '7' here, but"),
        (KEYWORDS[2], r"CAPACITY *: *\d+", "CAPACITY: 1,500", "no thousands separator"),
        (KEYWORDS[1], "DEMAND_SECTION", "DEMANDS_SECTION", "Did you mean DEMAND_SECTION"),
        (TABLES[0], r"\Z", "Yard,Mill,1,5,2,no,7\n", "there are 7 columns"),
    ],
)
def test_what_is_too_large_or_ambiguous_is_refused_without_allocating(case, old, new, message, tmp_path):
    path, text = case.laid_out(tmp_path)
    case.read(tmp_path)
    store(path, re.sub(old, new, text, count=1))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"{case.file}.*{message}"):
            case.read(tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("study.toml", "north.json", "9" * 300, "study.toml.*nothing in"),
        ("results/study.json", '"min"', '"minmin"', "study.json: an instance: unknown direction"),
    ],
    ids=["long name", "direction"],
)
def test_what_fuzzing_has_found(name, old, new, message, tmp_path):
    shutil.copytree(ROOT / "tests" / "stored", tmp_path, dirs_exist_ok=True)
    folder = tmp_path / "study-format-1"
    store(folder / name, (folder / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        defined(folder / "study.toml", None, None), StudyResult.load(folder / "results")


def test_a_file_that_unpacks_beyond_the_limit_is_refused(tmp_path):
    store(tmp_path / "t.gz", gzip.compress(b" " * 2**21))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_text(tmp_path / "t.gz", 2**20)


@pytest.mark.parametrize("right", SAMPLE_FILES)
def test_a_file_of_another_problem_gets_a_hint(right):
    for wrong in SAMPLE_FILES.keys() - {right}:
        options = {"firefighters": 1} if wrong == "firefighter" else {}
        with (
            pytest.raises(InputError, match=f"looks like a file of the problem '{right}'"),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore", UserWarning)
            read_problem(load_plugin(wrong), sample(right, SAMPLE_FILES[right]), options)


ODD_WORDS = [
    "",
    "0",
    "-1",
    "1e999",
    "nan",
    "9" * 30,
    "9" * 5000,
    "2000000000",
    "0.5",
    "1,5",
    "²",
    "٣",
    "null",
    "true",
]
ODD_WORDS += [
    '""',
    '"x"',
    "[]",
    "{}",
    "[[1]]",
    '{"1": 1}',
    '"',
    ":",
    ",",
    ";",
    "\n",
    "\t",
    "#",
    "EOF",
    "\\ud800",
    "é",
]


def mangled(rng, text):
    parts = re.split(
        rng.choice([r"([\w.]+)", r'("[^"\n]*"|\[[^\[\]]*\]|[\d.]+)', r"(\n)", r"([^\w\s])"]), text
    )
    for _ in range(rng.choice([1, 1, 2, 4])):
        # Headers are short, and matter most.
        at, other = (rng.randrange(min(len(parts), rng.choice([30, 10**9]))) for _ in range(2))
        parts[at] = rng.choice([rng.choice(ODD_WORDS), rng.choice(ODD_WORDS), parts[other], 2 * parts[at]])
    return "".join(parts[: rng.randrange(len(parts)) if rng.random() < 0.1 else None])


def refusals(path, text, read):
    """Anything but an InputError that names a file fails the test."""
    rng, count = random.Random(path.name), 0
    for _ in range(ROUNDS):
        store(path, mangled(rng, text))
        try:
            read()
        except InputError as error:
            count += 1
            assert str(path.parent) in str(error), error
    return count


@each(CASES)
def test_a_mangled_instance_is_read_or_refused(case, tmp_path):
    assert refusals(*case.laid_out(tmp_path), lambda: case.read(tmp_path))


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("result-format-1.json", Result.load),
        ("configuration-format-1.toml", read_configuration),
        ("study-format-1/study.toml", lambda path: defined(path, None, None)),
        ("study-format-1/results/study.json", lambda path: StudyResult.load(path.parent).summary),
    ],
)
def test_a_mangled_file_of_our_own_is_read_or_refused(name, read, tmp_path):
    shutil.copytree(ROOT / "tests" / "stored", tmp_path, dirs_exist_ok=True)
    assert refusals(tmp_path / name, (tmp_path / name).read_text(), lambda: read(tmp_path / name))
