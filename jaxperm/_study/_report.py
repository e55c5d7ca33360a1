"""Writes all that a study gives besides its runs."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from matplotlib.figure import Figure

from jaxperm._files.writing import write_text
from jaxperm._study import _summary
from jaxperm._study._page import page_text
from jaxperm._study._rank_tests import rank_tables, shortages
from jaxperm._study._results import StoredStudy
from jaxperm._study._scaling import curves_of, exponents_table, scaling_table
from jaxperm._study._scaling_plot import scaling_figures
from jaxperm._study._tables import Table, csv_text, latex_text, markdown_literal, markdown_text
from jaxperm._support._errors import ProblemError, described
from jaxperm._support._text import printable
from jaxperm.plot._canvas import save

Analysis = Callable[[StoredStudy], Mapping[str, Any]]


def write_report(study: StoredStudy, analysis: Analysis | None) -> None:
    """A fault in the user's analysis is raised only after the rest is written."""
    try:
        own, figures, fault = *_analysed(study, analysis), None
    except Exception as error:
        own, figures, fault = [], {}, error
    summary, curves, remarks = _summary.summary_table(study), curves_of(study), shortages(study)
    shown = [_summary.overview_table(summary), scaling_table(curves), exponents_table(curves), summary]
    shown += [*rank_tables(study), _summary.corners_table(study), _summary.settings_table(study)]
    for table in (_summary.runs_table(study), _summary.fronts_table(study), *shown):
        write_text(study.folder / f"{_file_name(table.title)}.csv", csv_text(table))
    for table in own:
        write_text(study.folder / f"analysis-{_file_name(table.title)}.csv", csv_text(table))
    for title, figure in figures.items():
        save(figure, study.folder / f"analysis-{_file_name(title)}.pdf")
    for title, figure in (scaling := scaling_figures(curves)).items():
        save(figure, study.folder / f"{_file_name(title)}.pdf")
    tables = [table for table in (_summary.failures_table(study), *own, *shown) if table.rows]
    heading = f"# {markdown_literal(printable(study.title))}\n"
    write_text(
        study.folder / "tables.md",
        "\n".join([heading, *(f"{line}\n" for line in remarks), *map(markdown_text, tables)]),
    )
    packages = "% Needs the packages booktabs and longtable.\n"
    write_text(study.folder / "tables.tex", "\n".join([packages, *map(latex_text, tables)]))
    write_text(study.folder / "report.html", page_text(study, remarks, tables, scaling | figures))
    if fault:
        raise ProblemError(
            f"the analysis failed, and all else is in {study.folder}: {described(fault)}"
        ) from fault


def _analysed(study: StoredStudy, analysis: Analysis | None) -> tuple[list[Table], dict[str, Figure]]:
    tables, figures = [], {}
    for title, item in (analysis(study) if analysis else {}).items():
        if isinstance(item, Figure):
            figures[title] = item
        else:
            rows = list(item)
            columns = list(dict.fromkeys(name for row in rows for name in row))
            cells = [[_plain(row.get(name)) for name in columns] for row in rows]
            tables.append(Table(title, list(map(str, columns)), cells))
    return tables, figures


def _plain(cell: Any) -> Any:
    return cell.item() if hasattr(cell, "item") else cell


def _file_name(title: str) -> str:
    return re.sub(r"\W+", "-", title.lower()).strip("-")[:80]
