"""How a problem joins the command line: an entry point in the group `jaxperm.problems` names a `Plugin`."""

import inspect
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxperm._files.inputs import remembering_opened_files
from jaxperm._files.python import users_object
from jaxperm._files.text import ending_of, text_pieces
from jaxperm._support._errors import InputError, ProblemError, require_choice

if TYPE_CHECKING:
    from jaxperm.algorithms._problem import Problem

_GROUP = "jaxperm.problems"
_SNIFFED = 2**20


@dataclass(frozen=True)
class Option:
    """The flag `--some-name`, which is passed on as the keyword `some_name`."""

    name: str
    """The keyword, with underscores."""
    help: str
    """What `--help` says of it."""
    type: Callable[[str], Any] = str
    """Turns the flag's text into its value."""
    metavar: str | None = None
    """What stands for the value in `--help`."""
    default: Any = None
    """The value if the flag is not given."""
    required: bool = False
    """Whether the flag must be given."""


@dataclass(frozen=True)
class PlanFormat:
    """A field's own kind of solution file, which `--out` and `check` recognise by its ending."""

    ending: str
    read: Callable[..., dict[str, Any]]
    """Called as `read(path, problem)`. Returns the `plan`, and any `objectives` that the file claims."""
    write: Callable[..., str | bytes]
    """Called as `write(solution, problem)`. Returns the text, or the bytes."""
    require: Callable[..., None] | None = None
    """Called as `require(problem)` before a search. Raises InputError if its plans cannot be written so."""


@dataclass(frozen=True, kw_only=True)
class Plugin:
    """Puts a problem on the command line, through an entry point in the group `jaxperm.problems`."""

    summary: str
    """One line on the problem, for help texts."""
    read: Callable[..., "Problem"]
    """Called as `read(path, **options)`."""
    read_checker: Callable[..., Any] | None = None
    """A quicker `read` for `jaxperm check`. What it gives needs only `check`, and what a format reads."""
    files: str = "the instance"
    """The formats that `read` takes, for help texts."""
    presets: Sequence[str] = ("default",)
    """The names of its presets, for help texts."""
    options: Sequence[Option] = ()
    """The flags that `read` takes."""
    generate: Callable[..., Sequence[Path]] | None = None
    """Called as `generate(out, seed, **generate_options)`. Returns the files that it wrote."""
    generate_options: Sequence[Option] = ()
    """The first is the size, which `jaxperm cache fill` varies."""
    ending: str = ".json"
    """That of the files that a study has `generate` write."""
    plan_formats: Sequence[PlanFormat] = ()
    """The files besides JSON in which its plans can be written and read."""
    recognises: str | None = None
    """A regular expression that its files match and those of other problems do not, for a hint."""


@dataclass(frozen=True, kw_only=True)
class OwnCode(Plugin):
    """A user's class or function, which takes whatever options a study gives."""

    random: Callable[..., "Problem"] | None
    """Called as `random(seed=seed, **options)`."""


def plan_format(plugin: Plugin, path: Path) -> PlanFormat | None:
    return next((kind for kind in plugin.plan_formats if ending_of(path) == kind.ending), None)


def read_problem(
    plugin: Plugin, path: Path, options: Mapping[str, Any], only_checks: bool = False
) -> "Problem":
    try:
        inspect.signature(plugin.read).bind(path, **options)
    except TypeError as error:
        call = ", ".join(["path", *(f"{name}=..." for name in options)])
        raise ProblemError(
            f"{plugin.summary} must make a problem from a file, as `read({call})`: {error}"
        ) from error
    try:
        with remembering_opened_files():
            return ((only_checks and plugin.read_checker) or plugin.read)(path, **options)
    except InputError as error:
        raise InputError(f"{error}{hint_at_other(plugin, path)}") from error


def hint_at_other(plugin: Plugin, path: Path) -> str:
    """Empty unless the file looks like another problem's."""
    with suppress(InputError, ProblemError, OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = next(text_pieces(path, 2**62))[:_SNIFFED] if path.is_file() else ""
        if re.search(r'"format"\s*:', start) and re.search(r'"problem"\s*:', start):
            return ". This looks like a result, not an instance"
        plugins = {name: load_plugin(name) for name in plugin_names()}
        alike = [name for name, one in plugins.items() if one.recognises and re.search(one.recognises, start)]
        if alike and plugin not in map(plugins.get, alike):
            return f". This looks like a file of the problem {alike[0]!r}"
    return ""


def plugin_names() -> list[str]:
    return sorted(entry_points(group=_GROUP).names)


def problem_label(name: str) -> str:
    """What results call the problem. That never names code, so that no result can have any run."""
    return name.rpartition(":")[2].lower()


def load_plugin(name: str, folder: Path = Path()) -> Plugin:
    """By its entry point, or as "FILE.py:NAME": a `Plugin`, a class with `read`, or a function of a path."""
    if ":" in name:
        own = users_object(name, folder)
        if not isinstance(own, Plugin) and not callable(own):
            raise InputError(
                f"{name} must be a problem class, a function that reads one, or a jaxperm.Plugin"
            )
        read, random = getattr(own, "read", own), getattr(own, "random", None)
        return own if isinstance(own, Plugin) else OwnCode(summary=name, read=read, random=random)
    require_choice("problem", name, plugin_names())
    entry = entry_points(group=_GROUP)[name]
    try:
        plugin = entry.load()
    except Exception as error:
        raise ProblemError(f"the problem {name!r} cannot be loaded from {entry.value}: {error}") from error
    if not isinstance(plugin, Plugin):
        raise ProblemError(
            f"the entry point of the problem {name!r}, {entry.value}, must be a jaxperm.Plugin"
        )
    return plugin
