"""A figure for each setting that a study scales, with a panel for each quantity."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxperm._study._scaling import QUANTITIES, Curve
from jaxperm._study._tables import heading_of
from jaxperm.plot._canvas import colour, legend, literal, panels

_MOST_SERIES = 12


def scaling_figures(curves: list[Curve]) -> dict[str, Figure]:
    figures = {}
    for setting in dict.fromkeys(curve.setting for curve in curves):
        own = [curve for curve in curves if curve.setting == setting]
        figure, axes = panels(len(QUANTITIES))
        if len(own) > _MOST_SERIES:
            figure.suptitle(f"The first {_MOST_SERIES} of {len(own)} series")
        for ax, quantity in zip(axes, QUANTITIES, strict=True):
            _draw(ax, own[:_MOST_SERIES], quantity)
        figures[f"Scaling with {setting}"] = figure
    return figures


def _draw(ax: Axes, curves: list[Curve], quantity: str) -> None:
    lines, heights = {}, list[float]()
    for number, curve in enumerate(curves):
        medians, fit = curve.medians(quantity), curve.exponent(quantity)
        label = f"exponent {fit[0]:.2f}: {curve.series}" if fit else curve.series
        (lines[label],) = ax.plot(list(medians), list(medians.values()), "o-", color=colour(number))
        heights += medians.values()
    if heights and curves[0].is_numeric:
        ax.set_xscale("log")
    if heights and 0 < 10 * min(heights) < max(heights):
        ax.set_yscale("log")
    elif heights and quantity != "value":
        ax.set_ylim(min(0, 1.1 * min(heights)), max(0, 1.1 * max(heights)) or 1)
    ax.set(xlabel=literal(curves[0].setting), title=heading_of(quantity))
    ax.grid(alpha=0.3)
    legend(ax, lines)
