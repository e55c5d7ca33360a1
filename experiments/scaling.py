"""Runs the study `studies/scaling.toml`, and prints its figures as one table with their exponents."""

import argparse
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from experiments._machine import describe, table_head, table_row
from jaxperm import run_study

_FORMS = {"seconds_per_generation": "{:.3g}", "children_per_second": "{:,.0f}", "peak_megabytes": "{:,.0f}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the runs and the report")
    # With one worker, a run on one core has the machine to itself.
    study = run_study(
        Path(__file__).parent / "studies" / "scaling.toml", parser.parse_args().folder, workers=1
    )
    for run in (run for run in study.runs if run.error):
        raise SystemExit(f"{run.instance.name}, {run.configuration}: {run.error}")
    exponents = {(row["series"], row["quantity"]): row["exponent"] for row in study.exponents}
    print(describe(), end="\n\n")
    table_head("Series", "Varied", "Generation, s", "Children/s", "Peak, MB")
    for series, rows in groupby(study.scaling, itemgetter("series")):
        for row in rows:
            figures = (form.format(row[name]) if row[name] else "" for name, form in _FORMS.items())
            table_row(series, f"{row['setting'].split('.')[-1]} {row['at']:,}", *figures)
        fits = (exponents.get((series, name)) for name in _FORMS)
        table_row("", "*exponent*", *("" if fit is None else f"*{fit:.2f}*" for fit in fits))


if __name__ == "__main__":
    main()
