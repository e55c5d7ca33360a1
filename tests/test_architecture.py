"""Which way imports run, and what is public."""

import ast
import dataclasses
import importlib
import inspect

from support import ROOT

from jaxperm import Problem
from jaxperm._plugins import plugin_names

# A module may import from its own layer and from those before it. The host loop's are all the others.
LAYERS = [
    "__init__ _arrays _batching _checkpoint _cores _disk_cache _errors _hosts _interrupt _kernel _lazy",
    "_backend _labels",
    "_native _numbers _population _process _proof _pytree _random _result _sorting _space _stop _text _types",
    "_tracing _files _plugins _user_code _user_files",
    "operators pareto",
    "algorithms _problem repair",
    "the host loop",
    "_configuration plot",
    "_study",
    "cli __main__",
]
LEVELS = {name: max(level, 2) for level, names in enumerate(LAYERS) for name in names.split()}
HOMES = {
    "cvxpy": {"repair"},
    "distributed": {"_study"},
    "optuna": {"_study"},
    "matplotlib": {"plot", "_study", "cli"},
}
PUBLIC = ["jaxperm", "jaxperm.cli", "jaxperm.plot", *(f"jaxperm.problems.{name}" for name in plugin_names())]


def imports(path, on_loading=False):
    """With a dot for each level of a relative import."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in tree.body if on_loading else ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module or ''}.{alias.name}" for alias in node.names)


def test_the_engines_imports_run_downwards():
    paths = list((ROOT / "jaxperm").rglob("*.py"))
    assert len(paths) > 50
    for path in paths:
        own = path.relative_to(ROOT / "jaxperm").parts[0].removesuffix(".py")
        for name in imports(path):
            assert not name.startswith(("jaxperm.problems", "problems", "experiments", ".")), (path, name)
        for package, part, *_ in (f"{name}.".split(".") for name in imports(path, on_loading=True)):
            assert own in HOMES.get(package, {own}), (path, package)
            if package == "jaxperm" and part:
                assert LEVELS.get(part, LEVELS["loop"]) <= LEVELS.get(own, LEVELS["loop"]), (path, part)


def test_no_problem_imports_another_or_what_lies_above_the_search():
    paths = list((ROOT / "problems").rglob("*.py"))
    assert len(paths) > 50
    above = ("experiments", "jaxperm.problems", "jaxperm.cli", "jaxperm._study", "jaxperm._configuration")
    for path in paths:
        others = tuple(f"{dots}{name}." for name in plugin_names() for dots in (".", ".."))
        assert not [name for name in imports(path) if name.startswith(above + others)], path


def surface():
    """A line for each public name, parameter, field and method."""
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
            yield f"{place}({one.name}) {position}{', required' * (one.default is one.empty)}"


def test_the_public_surface_is_the_stored_one():
    """A line may be added there on purpose. Removing or changing one breaks users' programs."""
    assert sorted(surface()) == (ROOT / "tests" / "stored" / "public-surface.txt").read_text().splitlines()
