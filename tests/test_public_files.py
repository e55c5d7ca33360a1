"""The list of the benchmarks' public files, and fetching them from a server on loopback."""

import hashlib
import http.server
import io
import subprocess
import sys
import tarfile
import threading
from functools import partial

import pytest
from support import ROOT

from experiments._runs import MODELS
from experiments.fetch import fetch
from experiments.public import File, cases, files
from jaxperm._running._plugins import plugin_names


@pytest.fixture
def server(tmp_path):
    """Its address, and a function that gives a repository its files."""

    def publish(repository, contents):
        (path := tmp_path / "served" / repository / "archive" / "HEAD.tar.gz").parent.mkdir(parents=True)
        with tarfile.open(path, "w:gz") as archive:
            for name, content in contents.items():
                (member := tarfile.TarInfo(name)).size = len(content)
                archive.addfile(member, io.BytesIO(content))
        return path

    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}", publish
        running.shutdown()


def listed(name, repository, content):
    return File(name, "", repository, len(content), hashlib.sha256(content).hexdigest())


def held(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_files_are_found_by_their_content_and_fetched_once(server, tmp_path, capsys):
    (address, publish), out = server, tmp_path / "out"
    publish("a/b", {"b/one": b"two", "../renamed": b"one", "b/other": b"longer"})
    wanted = [listed("one", "a/b", b"one"), listed("two", "a/b", b"two")]
    assert (fetch(wanted, out, address), held(out)) == ([], {"one": b"one", "two": b"two"})
    capsys.readouterr()
    assert (fetch(wanted, out, address), capsys.readouterr().out) == ([], "")
    (out / "one").write_text("damaged")
    assert (fetch(wanted, out, address), held(out)["one"]) == ([], b"one")


def test_a_changed_a_broken_and_an_absent_source_stop_no_other(server, tmp_path):
    (address, publish), out = server, tmp_path / "out"
    publish("a/changed", {"changed": b"new"})
    broken = publish("a/broken", {"broken": b"old"})
    broken.write_bytes(broken.read_bytes()[:40])
    publish("a/sound", {"sound": b"old"})
    wanted = [listed(name, f"a/{name}", b"old") for name in ("changed", "broken", "absent", "sound")]
    assert (fetch(wanted, out, address), held(out)) == (wanted[:3], {"sound": b"old"})


def test_the_command_names_what_is_missing(server, tmp_path):
    command = [sys.executable, "-m", "experiments.fetch", tmp_path / "out", "--server", server[0]]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, "missing: pr1002.tsp" in done.stdout, done.stderr) == (1, True, "")


def test_every_case_has_a_listed_file_and_a_model():
    names = [file.name for file in files()]
    assert len(set(names)) == len(names)
    assert [case for case in cases() if case.file not in names] == []
    assert {case.model for case in cases()} <= {*MODELS, *plugin_names()}


def test_the_checksums_are_those_of_the_public_files(shared_data, server, tmp_path):
    address, publish = server
    for repository in {file.repository for file in files()}:
        paths = [file.within(shared_data.parent) for file in files() if file.repository == repository]
        publish(repository, {path.name: path.read_bytes() for path in paths})
    assert fetch(files(), tmp_path / "out", address) == []
