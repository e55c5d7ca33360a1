"""The limit of the cache, its use by several processes, and `jaxperm cache`."""

import os
import subprocess
import sys

import pytest
from support import SAMPLES

from jaxperm._files.cache import entries, fetch, keep
from jaxperm.cli import main

WRITER = """
import random, sys
from pathlib import Path
from jaxperm._files.cache import fetch, keep
rng, found = random.Random(sys.argv[2]), 0
for _ in range(300):
    path = Path(sys.argv[1]) / f"begin-{(number := rng.randrange(8)):064x}"
    if (stored := fetch(path)) is None:
        keep(path, bytes([number]) * 20_000)
    assert stored in (None, bytes([number]) * 20_000)
    found += stored is not None
assert found
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXPERM_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("JAXPERM_CACHE_MB", "0.1")
    return tmp_path


def jaxperm(*arguments):
    done = subprocess.run(
        [sys.executable, "-m", "jaxperm", *map(str, arguments)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_least_recently_used_goes_first_and_other_files_stay(folder):
    (folder / "notes.txt").write_bytes(bytes(200_000))
    paths = [folder / f"advance-{number:064x}" for number in range(5)]
    for age, path in enumerate(paths[:3]):
        keep(path, bytes(30_000))
        os.utime(path, (age, age))
    assert fetch(paths[0]) == bytes(30_000)
    keep(paths[3], bytes(30_000))
    keep(paths[4], bytes(100_000))
    assert set(folder.iterdir()) == {folder / "notes.txt", paths[0], paths[2], paths[3]}


def test_processes_that_share_a_small_cache_read_only_whole_entries(folder):
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, folder, str(seed)]) for seed in range(3)]
    assert [writer.wait() for writer in writers] == [0] * 3
    assert 0 < sum(entry.size for entry in entries(folder)) <= 100_000


def test_the_command_shows_and_clears(folder, capsys, monkeypatch):
    (folder / "notes.txt").touch()
    keep(folder / f"jit_call-{1:064x}-checked-cache", bytes(60_000))
    assert (main(["cache"]), main(["cache", "clear"])) == (0, 0)
    shown, cleared = capsys.readouterr().out.splitlines()
    assert (shown.startswith(f"{folder}: 1 file, 0.1 MB of at most 0.1"), "0 files" in cleared) == (
        True,
        True,
    )
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]
    monkeypatch.setenv("JAXPERM_CACHE_MB", "1 GB")
    assert main(["cache"]) == 2
    assert "JAXPERM_CACHE_MB must be a number" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "either files"),
        (["--sizes", "90-20"], "rising ranges"),
        (["a.vrp", "--sizes", "9"], "either files"),
    ],
)
def test_filling_refuses_what_makes_no_sense(arguments, cause, folder, capsys):
    assert main(["cache", "fill", "cvrp", *arguments]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_the_second_run_that_cuts_compiling_short_finishes_it(folder, monkeypatch):
    monkeypatch.delenv("JAXPERM_CACHE_MB")
    hurried = "solve", "firefighter", SAMPLES / "woods.in", "--firefighters", 2, "--seconds", 0.01
    kinds = []
    for _ in range(2):
        assert "1 feasible plan" in jaxperm(*hurried)
        kinds.append({path.name[:4] for path in folder.iterdir()})
    assert ("late" in kinds[0], kinds[1]) == (True, {"adva", "begi", "jit_", "whol"})


@pytest.mark.slow
def test_a_search_finds_its_program_in_a_filled_cache(folder, monkeypatch):
    monkeypatch.delenv("JAXPERM_CACHE_MB")
    assert "110 vertices: ready" in jaxperm(
        "cache", "fill", "firefighter", "--sizes", "90-110", "--firefighters", 1
    )
    filled = set(folder.glob("advance-*"))
    jaxperm("solve", "firefighter", SAMPLES / "woods.in", "--firefighters", 2, "--generations", 1)
    assert (set(folder.glob("advance-*")), len(filled)) == (filled, 1)
