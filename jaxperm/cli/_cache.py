"""`jaxperm cache`."""

from argparse import Namespace
from importlib import import_module
from pathlib import Path

from jaxperm._files.cache import LIMIT_VARIABLE, chosen_folder, entries, most_bytes, trim
from jaxperm._support._errors import InputError
from jaxperm._support._text import counted, printable


def run(options: Namespace) -> int:
    if (folder := chosen_folder()) is None:
        if options.action == "fill":
            raise InputError("the cache is turned off. Set JAXPERM_CACHE_DIR to a folder")
        print("the cache is turned off")
        return 0
    if options.action == "fill":
        # Only this needs JAX.
        import_module("jaxperm.cli._cache_filling").fill(options, folder)
    if options.action == "clear":
        trim(folder, 0)
        if left := entries(folder):
            raise InputError(f"{left[0].path}: this could not be deleted")
    print(_summary(folder))
    return 0


def _summary(folder: Path) -> str:
    found = entries(folder)
    return (
        f"{printable(folder)}: {counted(len(found), 'file')}, {sum(one.size for one in found) / 1e6:,.1f} MB "
        f"of at most {most_bytes() / 1e6:,g} ({LIMIT_VARIABLE})"
    )
