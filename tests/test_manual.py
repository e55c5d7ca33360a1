"""The code, the commands and the links in the README, the docs and the examples."""

import importlib
import re
import runpy
import shlex
import shutil
import tomllib
from functools import partial

import pytest
from support import ROOT, quick_only, sample, slow_only
from test_public_surface import PUBLIC

import jaxperm
from jaxperm._running._configuration import read_configuration
from jaxperm._study._definition import defined
from jaxperm.cli import main
from jaxperm.cli._arguments import parse

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
EXAMPLES = sorted(path.name for path in (ROOT / "examples").glob("*.py") if "result = " in path.read_text())


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = (
        shlex.split(line, comments=True)
        for block in blocks(page, "sh")
        for line in block.splitlines()
        if re.match("jaxperm |cd ", line)
    )
    return list(lines)


@pytest.mark.parametrize("name", slow_only(EXAMPLES, "tsp.py", "qap.py", "own_move.py"))
def test_an_example_improves_on_its_first_population(name):
    result = runpy.run_path(str(ROOT / "examples" / name))["result"]
    first, last = result.history[0].best, result.history[-1].best
    for objective, direction in result.objectives.items():
        assert (
            last[objective] < first[objective] if direction == "min" else last[objective] > first[objective]
        )


@pytest.mark.parametrize(("page", "example"), [("README.md", "tsp.py"), ("own-move.md", "own_move.py")])
def test_a_page_shows_its_example(page, example):
    (block,) = blocks(page, "python")
    assert block in (ROOT / "examples" / example).read_text()


WITH_CODE = [
    page
    for page in PAGES
    if page not in ("README.md", "own-move.md", "recipes.md") and blocks(page, "python")
]


@pytest.mark.parametrize("page", quick_only(WITH_CODE, "architecture.md", "repair.md"))
def test_the_code_in_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page == "firefighter.md":
        # Without limits, its search goes on for most of a minute.
        monkeypatch.setattr(jaxperm, "solve", partial(jaxperm.solve, stop=jaxperm.Stop(generations=1)))
    names = {"__name__": "manual"}
    for block in blocks(page, "python"):
        exec(block, names)
    assert names["result"].feasible


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page) and page != "papers.md"])
@pytest.mark.slow
def test_the_commands_in_the_manual_run(page, tmp_path, monkeypatch):
    """Searches are cut to a few generations, and studies to none. The papers' studies would take hours."""
    for folder in ("problems", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    for name, block in zip(("towns.toml", "scaling.toml", "tuning.toml"), blocks(page, "toml"), strict=False):
        (tmp_path / name).write_text(re.sub(r"stop\.\w+ = \d+", "stop.generations = 0", block))
    for program, *arguments in commands(page):
        if program == "cd":
            monkeypatch.chdir(*arguments)
        else:
            brief = ["--generations", "8"] if arguments[0] == "solve" else []
            assert main(arguments + brief) == 0, arguments


def test_the_commands_and_settings_in_the_manual_are_well_formed(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    for page in PAGES:
        assert all(parse(arguments).command for program, *arguments in commands(page) if program == "jaxperm")
        for block in blocks(page, "toml"):
            (path := tmp_path / "block.toml").write_text(block)
            if "problem" in (stored := tomllib.loads(block)):
                assert defined(path, sample(stored["problem"], ""), None).variants
            elif "project" not in stored:
                assert read_configuration(path).origins


def test_every_link_leads_somewhere():
    for path in PAGES.values():
        for file, anchor in re.findall(
            r"\]\((?!https?:)([^)#]*)#?([^)]*)\)",
            re.sub(r"(?s)```.*?```", "", path.read_text(encoding="utf-8")),
        ):
            target = path.parent / file if file else path
            assert target.exists(), (path.name, file)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8").lower())
                assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings], (
                    path.name,
                    anchor,
                )


def test_the_api_page_has_every_public_name():
    text = "".join(PAGES[page].read_text(encoding="utf-8") for page in ("api.md", "own-move.md"))
    names = [name for package in PUBLIC for name in importlib.import_module(package).__all__]
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_readme_leads_to_every_page():
    readme = PAGES["README.md"].read_text(encoding="utf-8")
    only_for_the_site = ["README.md", "changes.md", "index.md"]
    assert [page for page in PAGES if f"(docs/{page})" not in readme] == only_for_the_site
