"""A study's report: one HTML file that needs nothing else."""

import base64
import html
import json
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from jaxperm import plot
from jaxperm._study._results import StoredStudy
from jaxperm._study._tables import Table, html_text
from jaxperm._support._text import printable
from jaxperm.plot._canvas import figure_bytes, literal, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURED_INSTANCES = 12
_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.4 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
h1, h2, p, pre { overflow-wrap: anywhere }
pre { white-space: pre-wrap }
table { border-collapse: collapse; margin-bottom: 1rem }
th, td { padding: 0.15rem 0.5rem; text-align: left; border-bottom: 1px solid #ddd }
th { position: sticky; top: 0; background: white }
td:not(.number) { overflow-wrap: anywhere; min-width: 4rem }
.number { text-align: right; font-variant-numeric: tabular-nums }
img { max-width: 100% }
</style>
"""


def page_text(
    study: StoredStudy, remarks: list[str], tables: Sequence[Table], figures: dict[str, "Figure"]
) -> str:
    title, shown = _text(study.title), min(len(study.by_instance), _PICTURED_INSTANCES)
    versions = {json.dumps(run._brief.versions | run._brief.device) for run in study.runs if run._brief}
    settings = "\n".join(_text(f"{name}: {json.dumps(own)}") for name, own in study.configurations.items())
    return "".join(
        [
            f"{_HEAD}<title>{title}</title>\n<h1>{title}</h1>\n",
            *(f"<p><strong>{_text(line)}</strong></p>\n" for line in remarks),
            *(f"<h2>{_text(name)}</h2>\n{_image(name, figure)}" for name, figure in figures.items()),
            *map(html_text, tables),
            f"<h2>Searches</h2>\n<p>On {shown} of {len(study.by_instance)} instances. Lines are medians over "
            "the seeds and bands their range. Fronts are those of the first seed.</p>\n",
            *(_image(name, figure) for name, figure in islice(_searches(study), shown)),
            f"<h2>Configurations</h2>\n<pre>{settings}</pre>\n<h2>Versions and devices</h2>\n",
            *(f"<p>{_text(line)}</p>\n" for line in sorted(versions)),
            "</html>\n",
        ]
    )


def _text(text: str) -> str:
    return html.escape(printable(text))


def _image(name: str, figure: "Figure") -> str:
    data = base64.b64encode(figure_bytes(figure, "svg")).decode()
    return f'<img alt="{_text(name)}" src="data:image/svg+xml;base64,{data}">\n'


def _searches(study: StoredStudy) -> Iterator[tuple[str, "Figure"]]:
    for name, by_configuration in study.by_instance.items():
        results = {label: [run.result() for run in runs] for label, runs in by_configuration.items()}
        objectives = list(next(iter(by_configuration.values()))[0].instance.objectives)
        figure, axes = panels(min(len(objectives), 2))
        figure.suptitle(literal(name))
        searching = {label: own for label, own in results.items() if objectives[0] in own[0].objectives}
        plot.convergence(searching, objectives[0], ax=axes[0])
        if len(objectives) > 1:
            plot.front({label: own[0] for label, own in results.items()}, objectives[-2:], ax=axes[1])
        yield name, figure
