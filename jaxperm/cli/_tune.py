"""`jaxperm tune`."""

from argparse import Namespace
from pathlib import Path

from jaxperm._study._tuning import tune
from jaxperm._support._text import printable


def run(options: Namespace) -> int:
    out = options.out or Path(f"{options.study.stem}-tuned.toml")
    names = ("runs", "trials", "seed", "data", "size", "workers", "scheduler")
    tuned = tune(options.study, out, **{name: getattr(options, name) for name in names}, progress=True)
    print(f"{tuned.verdict}\nwritten to {printable(out)}")
    return 0
