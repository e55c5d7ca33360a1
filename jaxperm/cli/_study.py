"""`jaxperm study`."""

from argparse import Namespace

from jaxperm._study._rank_tests import shortages
from jaxperm._study._study import run_study
from jaxperm._study._summary import overview_table, summary_table
from jaxperm._study._tables import terminal_text
from jaxperm._support._text import counted, printable


def run(options: Namespace) -> int:
    where = {name: getattr(options, name) for name in ("data", "size", "workers", "scheduler")}
    study = run_study(options.study, options.out, **where, progress=True)
    if (overview := overview_table(summary_table(study))).rows:
        print(terminal_text(overview))
    for sentence in shortages(study):
        print(sentence)
    if failed := [run for run in study.runs if run.error]:
        cause = printable(failed[0].error)
        print(f"{counted(len(failed), 'run')} of {len(study.runs):,} failed. The first: {cause}")
    print(f"written to {printable(study.folder)}: report.html, tables.md, tables.tex and CSV files")
    return 1 if failed else 0
