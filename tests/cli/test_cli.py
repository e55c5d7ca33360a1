import gzip
import json
import shutil
from importlib.metadata import EntryPoint, EntryPoints

import pytest
from support import ROOT, SAMPLES, Assignment, tables

from jaxperm import InputError, Plugin, Result
from jaxperm.cli import main

VALLEY = "firefighter valley.csv --firefighters 1 --fires Camp --values valley.values.csv"
WOODS = "firefighter woods.in --firefighters 2"
IMPOSSIBLE = Plugin(summary="Never feasible", read=lambda path: Assignment(tables(2), constraints=["weight"]))


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_solve_writes_the_contract_and_check_accepts_it(cli, tmp_path):
    code, out, err = cli(f"solve {VALLEY} --generations 5 --seed 3 --out r.json")
    stored = json.loads((tmp_path / "r.json").read_text())
    assert (code, stored["format"], stored["problem"], stored["seed"]) == (0, 1, "firefighter", 3)
    assert {"configuration", "versions", "device", "instance", "history", "stop_reason"} <= set(stored)
    for solution in stored["solutions"]:
        assert solution["feasible"] is True
        assert list(solution["objectives"]) == ["saved", "homes", "forest"]
        assert all(isinstance(label, str) for step in solution["plan"]["defended"] for label in step)
    assert "written to r.json" in out
    assert "generation 0" in err
    code, out, _ = cli(f"check {VALLEY} r.json")
    assert (code, out.count(": feasible")) == (0, len(stored["solutions"]))
    Result.load("r.json").save("again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "r.json").read_text()


def test_a_class_that_cannot_read_a_file_is_told_how(cli, tmp_path):
    (tmp_path / "mine.py").write_text("import jaxperm\nclass Mine(jaxperm.Problem): pass")
    code, _, err = cli("solve mine.py:Mine woods.in")
    assert (code, "`read(path)`" in err) == (2, True)


def test_a_name_in_gz_gets_a_packed_file_that_opens_again(tmp_path):
    result = Result.load(ROOT / "tests" / "stored" / "result-format-1.json")
    result.save(packed := tmp_path / "r.json.gz")
    assert json.loads(gzip.decompress(packed.read_bytes()))["seed"] == result.seed
    assert Result.load(packed) == result


def test_a_stored_result_of_format_1_opens_whole(cli, tmp_path):
    stored = ROOT / "tests" / "stored" / "result-format-1.json"
    Result.load(stored).save("again.json")
    again, original = (json.loads(path.read_text()) for path in (tmp_path / "again.json", stored))
    assert again == original
    assert cli(f"check {VALLEY} {stored}")[0] == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "newer jaxperm"),
        ({"seed": "x"}, "`seed`"),
        ({"solutions": [{}]}, r"solutions\[0\] lacks"),
    ],
)
def test_a_damaged_result_is_refused(change, message, tmp_path):
    stored = json.loads((ROOT / "tests" / "stored" / "result-format-1.json").read_text())
    (tmp_path / "r.json").write_text(json.dumps(stored | change))
    with pytest.raises(InputError, match=message):
        Result.load(tmp_path / "r.json")


def test_flags_override_a_configuration_which_overrides_the_preset(cli, tmp_path):
    shutil.copy(ROOT / "tests" / "stored" / "configuration-format-1.toml", "c.toml")
    assert cli(f"solve {VALLEY} --config c.toml --population 10 --objectives forest --out r.json")[0] == 0
    result = Result.load("r.json")
    settings = result.configuration["algorithm"]
    assert (settings["population"], settings["crossovers"], settings["mutation_rate"]) == (10, ["pmx"], 0.05)
    assert (result.seed, result.generations, result.objectives) == (7, 4, {"forest": "max"})


@pytest.mark.parametrize(
    ("solution", "code", "text"),
    [
        ('{"defended": [["Ridge"]]}', 0, "feasible; saved 5, homes 3, forest 119"),
        ('{"defended": [["Camp"]]}', 1, "already burning"),
        ('{"defended": [["\\u001b[2J"]]}', 1, "\\x1b[2J"),
        ('{"plan": {"defended": []}, "objectives": {"saved": 9}}', 1, "gives saved as 9, but it is 1"),
        ('{"defended": ["Ridge"]}', 2, "s.json, solution 1: a plan must look like"),
        ('{"problem": "carp", "solutions": []}', 2, "problem 'carp'"),
        ('{"solutions": []}', 2, "at least one"),
        ('{"defended":\n[', 2, "s.json, line 2: this is not valid JSON"),
    ],
)
def test_check(cli, tmp_path, solution, code, text):
    (tmp_path / "s.json").write_text(solution)
    found, out, err = cli(f"check {VALLEY} s.json")
    assert found == code
    assert text in (err if code == 2 else out)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("solve firefigter woods.in", "Did you mean 'firefighter'"),
        ("solve firefighter woods.in", "required: --firefighters"),
        ("solve firefighter none.in --firefighters 1", "none.in: cannot be read"),
        ("solve firefighter valley.csv --firefighters 1", "--fires"),
        (f"solve {WOODS} --seconds -1", "seconds must be"),
        (f"solve {WOODS} --population 0", "population must be"),
        (f"solve {WOODS} --seed -1", "seed must be"),
        (f"solve {WOODS} --preset best", "unknown preset"),
        (f"solve {WOODS} --objectives homes", "unknown objective 'homes'"),
        (f"solve {WOODS} --out none/r.json", "there is no folder"),
        (f"solve {WOODS} --out woods.in", "overwrite an input"),
        ("generate firefighter --vertices 5 --fires 6 --out g.in", "number of fires"),
    ],
)
def test_bad_input_exits_with_2(cli, line, message):
    code, out, err = cli(line)
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = ", "c.toml: this is not valid TOML"),
        ("format = 2", "newer jaxperm"),
        ("population = 5", "c.toml, population: this setting belongs under [algorithm]"),
        (
            "[algorithm]\npopulaton = 5",
            "c.toml, [algorithm]: unknown setting 'populaton'. Did you mean 'population'",
        ),
        ("[algorithm]\ncrossovers = ['xo']", "c.toml, [algorithm]: unknown crossover"),
        ("[stop]\nseconds = '5'", "c.toml, [stop]: seconds must be"),
        ("preset = 3", "c.toml, preset: unknown preset"),
    ],
)
def test_a_bad_configuration_is_located(cli, tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    code, _, err = cli(f"solve {WOODS} --config c.toml")
    assert code == 2
    assert message in err


def test_a_result_that_cannot_be_written_goes_to_standard_output(cli, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("jaxperm._files.writing._write", full_disk)
    code, out, err = cli(f"solve {VALLEY} --generations 0 --out r.json")
    assert code == 2
    assert "No space left" in err
    assert json.loads(out)["solutions"]


@pytest.mark.parametrize(
    ("source", "line", "message"),
    [
        ("def read(:", "solve own.py:read woods.in", "own.py cannot be imported: SyntaxError"),
        (
            "def read(path):\n    return {}[path.name]",
            "solve own.py:read woods.in",
            "KeyError: 'woods.in' (own.py, line 2)",
        ),
        ("def read(path):\n    return 3", "solve own.py:read woods.in", "jaxperm.Problem"),
        ("read = 3", "solve own.py:read woods.in", "must be a problem class"),
        ("", "solve none.py:read woods.in", "none.py: cannot be read"),
        ("", f"solve {WOODS} --out {'x' * 300}.json", "cannot be written"),
        ("", "solve carp woods.in", "looks like a file of the problem 'firefighter'"),
        ("", "study none.toml", "none.toml: cannot be read"),
        ("", "plot woods.in", "woods.in, line 2: this is not valid JSON"),
    ],
    ids=range(9),
)
def test_other_mistakes_end_in_a_message(cli, tmp_path, source, line, message):
    (tmp_path / "own.py").write_text(source)
    code, out, err = cli(line)
    assert (code, out) == (2, "")
    assert message in err


def test_a_fault_of_our_own_has_a_code_of_its_own_and_a_traceback_on_request(cli, monkeypatch):
    monkeypatch.setattr("jaxperm.cli._list.run", lambda options: 1 // 0)
    assert cli("list")[0] == 4
    monkeypatch.setenv("JAXPERM_TRACEBACK", "1")
    with pytest.raises(ZeroDivisionError):
        cli("list")


def test_generate_is_seeded_and_its_files_can_be_read(cli, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert cli(f"generate firefighter --vertices 30 --seed {seed} --out {name}.in")[0] == 0
    a, b, c = ((tmp_path / f"{name}.values.csv").read_text() for name in "abc")
    assert a == b != c
    (tmp_path / "s.json").write_text('{"defended": []}')
    code, out, _ = cli("check firefighter a.in s.json --firefighters 1 --values a.values.csv")
    assert code == 0
    assert "value2" in out


def test_a_third_partys_problem_is_listed_and_exits_with_1_if_nothing_is_feasible(cli, monkeypatch):
    targets = {"impossible": "test_cli:IMPOSSIBLE", "broken": "no_such_module:PLUGIN"}
    entries = EntryPoints(EntryPoint(name, target, "jaxperm.problems") for name, target in targets.items())
    monkeypatch.setattr("jaxperm._running._plugins.entry_points", lambda group: entries)
    listing = cli("list")[1]
    assert all(text in listing for text in ("impossible: Never feasible", "cannot be loaded", "uniform-pmx"))
    code, out, _ = cli("solve impossible woods.in --generations 0 --out r.json")
    assert (code, Result.load("r.json").feasible) == (1, False)
    assert "nothing feasible" in out
