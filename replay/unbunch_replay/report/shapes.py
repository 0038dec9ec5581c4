"""Axes, colours and the figure around a chart."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import ceil, floor, isfinite, log10
from typing import TypeGuard

from markupsafe import Markup

WIDTH = 540

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8a8f98")


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def known(value: float | None) -> TypeGuard[float]:
    return value is not None and isfinite(value)


@dataclass(frozen=True)
class Axis:
    """Maps `low` to `high` onto the pixels `start` to `end`."""

    low: float
    high: float
    start: float
    end: float
    ticks: Sequence[tuple[float, str]]

    def __call__(self, value: float) -> float:
        return round(
            self.start + (value - self.low) / (self.high - self.low or 1) * (self.end - self.start), 1
        )


def number_axis(values: Iterable[float | None], start: float, end: float) -> Axis:
    """An axis that covers the values and ends on round numbers."""
    finite = [value for value in values if known(value)] or [0.0]
    low, high = min(finite), max(finite)
    if high - low < 1e-9:
        high = low + 1
    unit = 10.0 ** floor(log10((high - low) / 6))
    step = next(unit * times for times in (1, 2, 5, 10) if (high - low) / (unit * times) <= 6.001)
    marks = [n * step for n in range(floor(low / step + 1e-9), ceil(high / step - 1e-9) + 1)]
    return Axis(marks[0], marks[-1], start, end, [(mark, f"{mark:,.10g}") for mark in marks])


def text(x: float, y: float, words: str, anchor: str = "middle", longest: int = 80) -> Markup:
    shown = words if len(words) <= longest else words[: longest - 1] + "\N{HORIZONTAL ELLIPSIS}"
    return Markup('<text x="{:.1f}" y="{:.1f}" text-anchor="{}">{}</text>').format(x, y, anchor, shown)


def rule(x1: float, y1: float, x2: float, y2: float, stroke: str = "#e3e7ec", width: float = 1) -> Markup:
    return Markup('<path d="M{:.1f} {:.1f}L{:.1f} {:.1f}" stroke="{}" stroke-width="{}"/>').format(
        x1, y1, x2, y2, stroke, width
    )


def polyline(points: Iterable[tuple[float, float]], stroke: str, width: float, title: str = "") -> Markup:
    return Markup(
        '<polyline points="{}" fill="none" stroke="{}" stroke-width="{}" stroke-linecap="round" '
        'stroke-linejoin="round">{}</polyline>'
    ).format(" ".join(f"{x:g},{y:g}" for x, y in points), stroke, width, tooltip(title))


def box(x: float, y: float, width: float, height: float, fill: str, title: str) -> Markup:
    return Markup('<rect x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}" fill="{}">{}</rect>').format(
        x, y, width, height, fill, tooltip(title)
    )


def tooltip(title: str) -> Markup:
    return Markup("<title>{}</title>").format(title) if title else Markup()


def grid(x: Axis, y: Axis, x_label: str = "", y_label: str = "") -> list[Markup]:
    parts = []
    for value, label in x.ticks:
        parts += [rule(x(value), y.start, x(value), y.end), text(x(value), y.start + 16, label)]
    for value, label in y.ticks:
        parts += [rule(x.start, y(value), x.end, y(value)), text(x.start - 6, y(value) + 4, label, "end", 17)]
    return [*parts, text((x.start + x.end) / 2, y.start + 34, x_label), text(0, 12, y_label, "start")]


def figure(
    title: str, height: float, parts: Iterable[Markup], legend: Iterable[tuple[str, str]] = ()
) -> Markup:
    """`legend` pairs each name with its colour."""
    keys = Markup().join(
        Markup('<span><i style="background:{}"></i>{}</span>').format(fill, name) for name, fill in legend
    )
    return Markup(
        '<figure><figcaption>{0}</figcaption><svg viewBox="0 0 {1} {2:.0f}" role="img" aria-label="{0}">{3}'
        '</svg><div class="legend">{4}</div></figure>'
    ).format(title, WIDTH, height, Markup().join(parts), keys)
