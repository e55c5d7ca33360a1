"""What is public. import-linter checks which way imports run."""

import dataclasses
import importlib
import inspect
import re

from support import ROOT

from jaxperm import Problem
from jaxperm._running._plugins import plugin_names

PUBLIC = ["jaxperm", "jaxperm.cli", "jaxperm.plot", "jaxperm.operators"]
PUBLIC += [
    "jaxperm.kernels",
    "jaxperm.kernels.random",
    *(f"jaxperm.problems.{name}" for name in plugin_names()),
]


def words_in_the_manuals_code():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    code = re.findall(r"(?s)```.*?```|`[^`]+`", text)
    # A problem's flags are also the parameters of its `read`.
    return set(re.findall(r"\w+", " ".join(code).replace("-", "_").replace("__", " ")))


def surface():
    """A line for each name, parameter, field and method that the manual shows."""
    shown = words_in_the_manuals_code()
    for line in everything_without_an_underscore():
        if shown.issuperset(re.findall(r"\w+", line.split()[0])):
            yield line


def everything_without_an_underscore():
    for package in PUBLIC:
        module = importlib.import_module(package)
        for name in module.__all__:
            thing, place = getattr(module, name), f"{package}.{name}"
            yield from described(place, thing)
            for member in dir(thing) if inspect.isclass(thing) and not issubclass(thing, Exception) else ():
                is_field = dataclasses.is_dataclass(thing) and member in thing.__dataclass_fields__
                is_inherited = thing is not Problem and hasattr(Problem, member)
                if not (member.startswith("_") or is_field or is_inherited):
                    yield from described(f"{place}.{member}", getattr(thing, member))


def described(place, thing):
    is_callable = callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception))
    parameters = inspect.signature(thing).parameters.values() if is_callable else ()
    yield place
    for at, one in enumerate(parameters):
        position = "by keyword" if one.kind is one.KEYWORD_ONLY else f"at {at}"
        if one.name != "self":
            required = ", required" if one.default is one.empty else ""
            yield f"{place}({one.name}) {position}{required}"


def test_the_public_surface_is_the_stored_one():
    """A line may be added there on purpose. Removing or changing one breaks users' programs."""
    assert sorted(surface()) == (ROOT / "tests" / "stored" / "public-surface.txt").read_text().splitlines()
