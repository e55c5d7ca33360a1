"""Figures, colours, and labels in which a user's text stays text."""

import io
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxperm._files.writing import write_bytes
from jaxperm._model._result import Result
from jaxperm._support._errors import InputError, require_choice, require_kind
from jaxperm._support._text import printable

Results: TypeAlias = Result | Mapping[str, Result | Sequence[Result]]
"""One result, or under each label one or those of several seeds."""
ENDINGS = (".png", ".svg", ".pdf")
_LONGEST_LABEL = 60
_MOST_NAMED_ROWS = 45


def literal(text: Any) -> str:
    """Between dollar signs, Matplotlib would see a formula."""
    shown = printable(text)
    shown = shown if len(shown) <= _LONGEST_LABEL else f"{shown[: _LONGEST_LABEL - 1]}…"
    return shown.replace("$", r"\$")


def colour(number: int) -> Any:
    """Ten strong ones, and then their pale twins."""
    return matplotlib.colormaps["tab20"](2 * number % 20 + number // 10 % 2)


def legend(ax: Axes, handles: Mapping[Any, Any]) -> None:
    """Below the axes, where it hides nothing."""
    if handles:
        labels = [literal(label) for label in handles]
        columns = max(1, min(5, 60 // (max(map(len, labels)) + 6)))
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.13 if ax.axison else 0)}
        # Matplotlib would leave out a label that starts with an underscore.
        box = ax.legend(
            handles.values(), ["."] * len(labels), ncols=columns, frameon=False, fontsize="small", **place
        )
        for text, label in zip(box.get_texts(), labels, strict=True):
            text.set_text(label)


def name_rows(ax: Axes, names: Sequence[Any], kind: str) -> None:
    """From the top down. Too many to read are only counted."""
    ax.set_ylim(len(names) - 0.5, -0.5)
    if len(names) <= _MOST_NAMED_ROWS:
        ax.set_yticks(
            range(len(names)), list(map(literal, names)), fontsize=min(10, 240 / max(len(names), 1))
        )
    else:
        ax.set_ylabel(kind)


def axes_or_new(ax: Axes | None) -> Axes:
    require_kind("ax", ax, Axes | None, "one of Matplotlib's axes")
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def labelled(results: Results) -> dict[str, list[Result]]:
    groups = results if isinstance(results, Mapping) else {"": results}
    lists = {label: list(own) if isinstance(own, Iterable) else [own] for label, own in groups.items()}
    if not lists or not all(own and all(isinstance(one, Result) for one in own) for own in lists.values()):
        raise InputError("give a Result, or a dict with one or several for each label")
    return lists


def panels(count: int) -> tuple[Figure, list[Axes]]:
    """Without pyplot, so that no window opens and nothing is kept."""
    columns = min(count, 3 if count > 4 else 2)
    rows = -(-count // columns)
    figure = Figure(figsize=(6 * columns, 5 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def figure_bytes(figure: Figure, kind: str) -> bytes:
    data = io.BytesIO()
    # In SVG, text then stays text, which the viewer can set in any script.
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxperm"}),
        warnings.catch_warnings(),
    ):
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(data, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
    return data.getvalue()


def save(figure: Figure, path: Path) -> None:
    require_choice("ending for a picture", path.suffix.lower(), ENDINGS)
    write_bytes(path, figure_bytes(figure, path.suffix.lower()[1:]))
