"""`jaxperm generate`."""

from argparse import Namespace

from jaxperm._files.writing import require_writable
from jaxperm._support._errors import InputError
from jaxperm._support._text import printable


def run(options: Namespace) -> int:
    if options.plugin.generate is None:
        raise InputError(f"the problem {options.problem!r} has no generator")
    require_writable(options.out)
    for path in options.plugin.generate(options.out, options.seed, **options.own):
        print(f"written to {printable(path)}")
    return 0
