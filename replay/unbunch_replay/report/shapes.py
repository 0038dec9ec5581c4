"""What charts are drawn with: axes, colours and shapes. `templates/parts.html` writes them as SVG."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import ceil, floor, isfinite, log10
from typing import NamedTuple, TypeGuard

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


class Shape(NamedTuple):
    tag: str
    attributes: dict[str, object]
    text: str = ""
    tip: str = ""


@dataclass(frozen=True)
class Figure:
    title: str
    height: int
    shapes: Sequence[Shape]
    legend: Sequence[tuple[str, str | None]] = ()
    """Each name with its colour."""
    width: int = WIDTH

    @property
    def is_wide(self) -> bool:
        return self.width > WIDTH


def text(x: float, y: float, words: str, anchor: str = "middle", longest: int = 80) -> Shape:
    shown = words if len(words) <= longest else words[: longest - 1] + "\N{HORIZONTAL ELLIPSIS}"
    return Shape("text", {"x": round(x, 1), "y": round(y, 1), "text-anchor": anchor}, shown)


def rule(x1: float, y1: float, x2: float, y2: float, stroke: str = "#e3e7ec", width: float = 1) -> Shape:
    return Shape(
        "path", {"d": f"M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}", "stroke": stroke, "stroke-width": width}
    )


def polyline(points: Iterable[tuple[float, float]], stroke: str, width: float, tip: str = "") -> Shape:
    listed = " ".join(f"{x:g},{y:g}" for x, y in points)
    return Shape("polyline", {"points": listed, "stroke": stroke, "stroke-width": width}, tip=tip)


def box(x: float, y: float, width: float, height: float, fill: str, tip: str) -> Shape:
    return Shape(
        "rect", {"x": round(x, 1), "y": y, "width": round(width, 1), "height": height, "fill": fill}, tip=tip
    )


def ring(x: float, y: float, radius: float, fill: str, stroke: str, tip: str) -> Shape:
    return Shape(
        "circle", {"cx": x, "cy": y, "r": radius, "fill": fill, "stroke": stroke, "stroke-width": 2}, tip=tip
    )


def grid(x: Axis, y: Axis, x_label: str = "", y_label: str = "") -> list[Shape]:
    parts = []
    for value, label in x.ticks:
        parts += [rule(x(value), y.start, x(value), y.end), text(x(value), y.start + 16, label)]
    for value, label in y.ticks:
        parts += [rule(x.start, y(value), x.end, y(value)), text(x.start - 6, y(value) + 4, label, "end", 17)]
    return [*parts, text((x.start + x.end) / 2, y.start + 34, x_label), text(0, 12, y_label, "start")]
