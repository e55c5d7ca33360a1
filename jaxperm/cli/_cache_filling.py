"""`jaxperm cache fill`: compiles the searches of some files, or of generated instances of many sizes."""

import dataclasses
import math
import os
import re
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from jaxperm._compiling._disk_cache import cache_folder
from jaxperm._files.cache import LIMIT_VARIABLE, entries
from jaxperm._model._validation import validate
from jaxperm._running._configuration import solved
from jaxperm._running._plugins import read_problem
from jaxperm._support._errors import InputError, warn_caller
from jaxperm._support._text import printable
from jaxperm.algorithms._problem import Problem
from jaxperm.cli._solve import settings_from

# Closer than any two size classes.
_STEP = 1.07


def fill(options: Namespace, folder: Path) -> None:
    if bool(options.files) == (options.sizes is not None):
        raise InputError("give either files of instances, or --sizes")
    instances = _generated(options, _sizes(options.sizes)) if options.sizes is not None else _read(options)
    if cache_folder() is None or not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: the cache cannot be written to")
    settings, begun, used = settings_from(options), time.time(), set[Path]()
    for name, instance in instances:
        start = time.perf_counter()
        validate(instance)
        problem, preset = settings.applied_to(instance)
        result = solved(problem, dataclasses.replace(preset, stop=preset.stop._for_compiling()), settings)
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        print(f"{printable(name)}: ready after {time.perf_counter() - start:.1f} s", flush=True)
        used |= {entry.path for entry in entries(folder) if entry.used >= begun}
    if not used <= {entry.path for entry in entries(folder)}:
        warn_caller(f"the cache is too small for all of these, and has dropped some. Raise {LIMIT_VARIABLE}")


def _read(options: Namespace) -> Iterator[tuple[str, Problem]]:
    return ((str(path), read_problem(options.plugin, path, options.own)) for path in options.files)


def _generated(options: Namespace, sizes: list[int]) -> Iterator[tuple[str, Problem]]:
    plugin = options.plugin
    if plugin.generate is None or not plugin.generate_options:
        raise InputError(f"the problem {options.problem!r} has no generator. Name files of instances instead")
    varied, *others = (option.name for option in plugin.generate_options)
    given = {name: options.own[name] for name in others}
    needed = {one.name: options.own[one.name] if one.required else one.default for one in plugin.options}
    for size in sizes:
        with tempfile.TemporaryDirectory() as scratch:
            out = Path(scratch) / f"instance{plugin.ending}"
            path, *_ = plugin.generate(out, 0, **given, **{varied: size})
            yield f"{size:,} {varied}", read_problem(plugin, path, needed)


def _sizes(text: str) -> list[int]:
    sizes = set()
    for part in text.split(","):
        ends = re.fullmatch(r"\s*([1-9][0-9]{0,8})\s*(?:-\s*([1-9][0-9]{0,8})\s*)?", part)
        if not ends or (size := int(ends[1])) > (last := int(ends[2] or ends[1])):
            raise InputError(f"--sizes takes sizes and rising ranges, like 50-400,1000, not {text!r}")
        while size < last:
            sizes.add(size)
            size = math.ceil(size * _STEP)
        sizes.add(last)
    return sorted(sizes)
