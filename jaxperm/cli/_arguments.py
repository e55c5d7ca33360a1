"""The command line's grammar. A problem adds options of its own, so it is identified first."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jaxperm
from jaxperm._running._plugins import Option, Plugin, load_plugin, plugin_names, problem_label
from jaxperm._support._errors import InputError

_COMMANDS = {
    "solve": "search for the best plans for an instance",
    "check": "verify plans independently of the search",
    "generate": "write a random instance",
    "plot": "draw a result: its plan, its front and the course of its search",
    "study": "run instances by configurations by seeds, and write tables and a report",
    "tune": "search for the parameters that do best on a study's instances",
    "cache": "show or clear the compiled code that is kept, or compile ahead of time",
    "list": "show the problems, presets and operators",
    "doctor": "list devices and versions, and check and time a few searches on each device",
}
_WITH_PROBLEM = ("solve", "check", "generate")
PLOT_KINDS = ("solution", "gantt", "routes", "front", "convergence", "operators", "penalties")
_EXIT_CODES = "Exit codes: 0 feasible, 1 not feasible, 2 bad input."


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """The namespace also holds `plugin`, and in `own` the values of that problem's options."""
    fills = list(arguments[:2]) == ["cache", "fill"]
    plugin = _named_plugin(arguments[fills:]) if fills or set(arguments[:1]) & set(_WITH_PROBLEM) else None
    own: dict[str, Sequence[Option]] = {}
    if plugin:
        own = {"solve": plugin.options, "check": plugin.options, "generate": plugin.generate_options}
        generating = *plugin.generate_options[1:], *(option for option in plugin.options if option.required)
        own["cache"] = generating if any(word.startswith("--sizes") for word in arguments) else plugin.options
    parser = argparse.ArgumentParser(prog="jaxperm", description=jaxperm.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"jaxperm {jaxperm.__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {
        name: subparsers.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        for name, summary in _COMMANDS.items()
    }
    for name in _WITH_PROBLEM:
        problems = (
            f"{', '.join(plugin_names())}, or FILE.py:NAME; put it before --help to see its own options"
        )
        commands[name].add_argument("problem", metavar="PROBLEM", help=plugin.summary if plugin else problems)
        if name != "generate":
            commands[name].add_argument(
                "file", metavar="FILE", type=Path, help=(plugin and plugin.files) or "the instance"
            )
            commands[name].epilog = _EXIT_CODES
        _add_own(commands[name].add_argument_group("the problem's own options"), own.get(name, ()))
    _add_search_options(commands["solve"])
    commands["check"].add_argument(
        "solution", metavar="SOLUTION", type=Path, help="a result file, or one plan in JSON, CSV or xlsx"
    )
    _add_conversion_options(commands["check"])
    commands["generate"].add_argument(
        "--out", type=Path, metavar="FILE", required=True, help="where to write it"
    )
    commands["generate"].add_argument("--seed", type=int, metavar="K", default=0, help="default: 0")
    _add_plot_options(commands["plot"])
    _add_study_options(commands["study"], commands["tune"])
    _add_cache_options(commands["cache"], own.get("cache", ()))
    options = parser.parse_args(arguments)
    options.plugin = plugin
    if plugin:
        options.problem = problem_label(options.problem)
    options.own = {
        option.name: getattr(options, f"own_{option.name}") for option in own.get(options.command, ())
    }
    return options


def _named_plugin(arguments: Sequence[str]) -> Plugin | None:
    if len(arguments) < 2:
        return None
    if not arguments[1].startswith("-"):
        return load_plugin(arguments[1])
    known = plugin_names()
    if name := next((word for word in arguments if word in known), None):
        return load_plugin(name)
    if {"-h", "--help"}.isdisjoint(arguments):
        raise InputError(f"name a problem after `{arguments[0]}`. Choose from: {', '.join(known)}")
    return None


def _add_algorithm_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--population", type=int, metavar="N", help="default: the preset's")
    add("--preset", metavar="NAME", help="see `jaxperm list`")
    add("--config", type=Path, metavar="FILE.toml", help="further settings, which flags override")
    add("--objectives", metavar="A,B", help="search on these alone")
    add(
        "--ranked",
        action="store_true",
        default=None,
        help="take the objectives in order of rank, not as a front",
    )


def _add_cache_options(cache: argparse.ArgumentParser, own: Sequence[Option]) -> None:
    actions = cache.add_subparsers(dest="action", metavar="ACTION")
    actions.add_parser("show", help="say where the cache is, and how full (the default)")
    actions.add_parser("clear", help="delete all that it holds")
    fill = actions.add_parser("fill", help="compile a problem's search ahead of time", allow_abbrev=False)
    fill.add_argument("problem", metavar="PROBLEM", help=f"{', '.join(plugin_names())}, or FILE.py:NAME")
    fill.add_argument(
        "files", metavar="FILE", type=Path, nargs="*", default=[], help="instances like those to come"
    )
    fill.add_argument("--sizes", metavar="A-B,C", help="in place of files: generate instances of these sizes")
    _add_algorithm_options(fill)
    fill.add_argument("--islands", type=int, metavar="K", help="populations (default: 1)")
    fill.set_defaults(seed=None, seconds=None, generations=None, hosts=None)
    _add_own(fill.add_argument_group("the problem's own options, or with --sizes its generator's"), own)


def _add_search_options(solve: argparse.ArgumentParser) -> None:
    add = solve.add_argument
    add("--seconds", type=float, metavar="S", help="wall time of the whole command")
    add(
        "--generations", type=int, metavar="G", help="stop after this many; with no limit, the preset's apply"
    )
    add("--seed", type=int, metavar="K", help="default: 0")
    _add_algorithm_options(solve)
    what = "a result, or one plan in any format that `check` reads, to start from. It may be repeated"
    add("--initial", type=Path, metavar="PLAN", action="append", default=[], help=what)
    what = "where to write the result, or as .csv, .xlsx or .geojson its best plan. It may be repeated"
    add("--out", type=Path, metavar="RESULT.json", dest="outs", action="append", default=[], help=what)
    add = solve.add_argument_group("planning again").add_argument
    add("--replan", type=Path, metavar="PLAN", help="an earlier plan, matched by label, to count moves from")
    add("--pin-starts", metavar="A,B", help="the list of each of these nodes stays as it was up to that node")
    add("--pin-nodes", metavar="A,B", help="these nodes stay on their lists")
    add("--pin-lists", metavar="A,B", help="these lists or routes stay just as they were")
    add(
        "--moved", metavar="PRICE", help="what each moved stop costs, or `objective` for a front (default: 0)"
    )
    add = solve.add_argument_group("long runs").add_argument
    add(
        "--checkpoint", type=Path, metavar="PATH", help="save the search there now and then, and when it ends"
    )
    add("--checkpoint-seconds", type=float, metavar="S", help="between saves (default: 5, or more if slow)")
    add("--resume", action="store_true", help="go on from the checkpoint, if it exists")
    add = solve.add_argument_group("several devices and hosts").add_argument
    add(
        "--islands",
        type=int,
        metavar="K",
        help="populations (default: 1, or with --hosts one for each device)",
    )
    add("--hosts", type=int, metavar="N", help="how many processes run this same command together")
    add("--host", type=int, metavar="I", help="which of them this is, from 0. Only 0 reports and writes")
    add("--coordinator", metavar="ADDRESS:PORT", help="where host 0 listens for the others")


def _add_conversion_options(check: argparse.ArgumentParser) -> None:
    add, what = check.add_argument, "also write a plan as .csv, .xlsx or the like. It may be repeated"
    add("--out", type=Path, metavar="PLAN.csv", dest="outs", action="append", default=[], help=what)
    add("--solution", type=int, metavar="N", dest="chosen", default=1, help="which plan that is (default: 1)")


def _add_plot_options(plot: argparse.ArgumentParser) -> None:
    add = plot.add_argument
    add(
        "results", metavar="RESULT.json", type=Path, nargs="+", help="several share the front and convergence"
    )
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help=".png, .svg or .pdf (default: the first result's name, as .png)",
    )
    add("--kind", metavar="A,B", help=f"of {', '.join(PLOT_KINDS)} (default: all that the result has)")
    add("--objectives", metavar="A,B", help="for the front's axes, and the first for convergence")
    add("--solution", type=int, metavar="N", default=1, help="which plan of the front to draw (default: 1)")
    add("--instance", type=Path, metavar="FILE", help="if it is no longer where it was solved")
    add("--problem", metavar="FILE.py:NAME", help="for a plan of a problem of your own")


_STUDY_EXAMPLE = """A study file looks like this:

  problem = "carp"                 # or "tsp.py:TSP" for one of your own
  instances = "gdb/*.dat"
  seeds = 5
  stop.generations = 100

  [configurations.published]
  preset = "paper"

  [configurations.larger]
  preset = "paper"
  algorithm.population = 200
"""
_TUNE_EXAMPLE = """Tuning takes a study file, and starts from its baseline or first configuration:

  problem = "carp"
  instances = "gdb/*.dat"
  preset = "paper"
  stop.seconds = 5

  [tune.algorithm]                 # without this: the population and the rates
  crossover_rate = { low = 0.0, high = 1.0 }
  population = { choices = [30, 60, 120] }
  crossovers = { subset = ["ox", "pmx", "cx"] }
"""


def _add_study_options(study: argparse.ArgumentParser, tune: argparse.ArgumentParser) -> None:
    folder = "keeps the runs, so that a rerun does only what is missing (default: STUDY-results)"
    study.add_argument("--out", type=Path, metavar="FOLDER", help=folder)
    tune.add_argument(
        "--out", type=Path, metavar="FILE.toml", help="for solve --config (default: STUDY-tuned.toml)"
    )
    tune.add_argument("--runs", type=Path, metavar="FOLDER", help=folder)
    tune.add_argument("--trials", type=int, metavar="N", help="configurations to try (default: 40)")
    tune.add_argument("--seed", type=int, metavar="K", default=0, help="for their choice (default: 0)")
    study.epilog = f"{_STUDY_EXAMPLE}\nExit codes: 0 all runs are done, 1 some failed, 2 bad input."
    tune.epilog = _TUNE_EXAMPLE
    for command in (study, tune):
        command.formatter_class, add = argparse.RawDescriptionHelpFormatter, command.add_argument
        add("study", metavar="STUDY.toml", type=Path)
        add("--data", type=Path, metavar="FOLDER", help="where the instances are (default: beside the study)")
        add("--size", metavar="NAME", help="one of the study's [sizes], such as quick")
        add(
            "--workers", type=int, metavar="N", help="processes at once (default: as many as the cores allow)"
        )
        add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def _add_own(group: Any, options: Sequence[Option]) -> None:
    for option in options:
        text = option.help if option.default is None else f"{option.help} (default: {option.default})"
        group.add_argument(
            f"--{option.name.replace('_', '-')}",
            dest=f"own_{option.name}",
            type=option.type,
            metavar=option.metavar or option.name.upper(),
            default=option.default,
            required=option.required,
            help=text.replace("%", "%%"),
        )
