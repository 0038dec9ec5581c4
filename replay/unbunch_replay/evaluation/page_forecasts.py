"""The page's parts on forecasts, and on the papers' own measures."""

from collections import defaultdict
from collections.abc import Iterator

from markupsafe import Markup

from unbunch_replay.evaluation.accuracy import PART_HORIZON, SHOWN_HORIZONS, TRIP_PARTS
from unbunch_replay.evaluation.figures import Figures
from unbunch_replay.evaluation.methods import BASELINE
from unbunch_replay.evaluation.papers import NOTES
from unbunch_replay.evaluation.words import Style, cell, count, fine_percent, score, seconds
from unbunch_replay.report import charts
from unbunch_replay.report.page import folded, heading, paragraph, side_by_side, table

_STYLES: dict[str, Style] = {
    "share": fine_percent,
    "s": seconds,
    "stops": "{:.1f}".format,
    "number": "{:.3f}".format,
}
_COLUMNS: dict[str, tuple[str, Style]] = {
    "mae_s": ("Mean error", seconds),
    "average_precision": ("Average precision", score),
    "auc": ("Area under ROC", "{:.3f}".format),
    "brier_skill": ("Brier skill", score),
    "calibration_gap": ("Calibration gap", "{:.3f}".format),
}


def forecast_section(methods: Figures, charted: Figures) -> Iterator[Markup]:
    horizons = {name: _horizons(method) for name, method in methods.items()}
    if not any(horizons.values()):
        return
    drawn = {name: horizons[name] for name in charted}
    reached = [k for k in SHOWN_HORIZONS if any(k in own for own in horizons.values())]
    yield heading("How good were the forecasts?")
    yield paragraph(
        "For pairs that were not bunched yet: the headway so many stops on, and the chance that it is "
        "bunched there. A missing forecast counts as an unchanged headway with no chance of bunching."
        + f" The {BASELINE} rule only says yes or no, so its ROC has one corner."
        * (BASELINE in charted)
    )
    calibration = {
        name: [(100 * at["stated"], 100 * at["observed"]) for at in method["forecasts"]["calibration"]]
        for name, method in charted.items()
    }
    figures = [
        _by_horizon("Error in the headway, by horizon", drawn, "mae_s", "mean error, s", (0, 1)),
        charts.lines(
            "Calibration: on the diagonal, chances mean what they say",
            calibration,
            x_label="stated chance of bunching, %",
            y_label="how often it happened, %",
            x_span=(0, 100),
            y_span=(0, 100),
            diagonal=True,
        ),
        *(_roc(drawn, k) for k in reached if any("roc" in own.get(k, ()) for own in drawn.values())),
        _by_horizon("Area under ROC, by horizon", drawn, "auc", "area", (0.5, 1)),
        *_stages(methods, charted),
    ]
    yield from _in_twos(figures)
    columns = ["Method", *(title for title, _ in _COLUMNS.values()), "Cases with a forecast"]
    tables = []
    for k in reached:
        at = {name: own[k] for name, own in horizons.items() if k in own}
        rows = [
            [
                name,
                *(cell(each, key, style) for key, (_, style) in _COLUMNS.items()),
                fine_percent(each["coverage"]),
            ]
            for name, each in at.items()
        ]
        cases = next(iter(at.values()))
        caption = (
            f"{count(k, 'stop')} ahead: {count(cases['cases'], 'case')}, {cases['bunched']:,} of them bunched"
        )
        tables.append(table(columns, rows, caption))
    yield folded("The forecasts in figures", tables)


def _in_twos(figures: list[Markup]) -> Iterator[Markup]:
    """An odd one out keeps its size."""
    padded = [*figures, Markup("<div></div>")]
    return (side_by_side(padded[start : start + 2]) for start in range(0, len(figures), 2))


def _horizons(method: Figures) -> dict[int, Figures]:
    return {each["stops_ahead"]: each for each in method["forecasts"]["horizons"]}


def _by_horizon(
    title: str, horizons: dict[str, dict[int, Figures]], key: str, y_label: str, y_span: charts.Span
) -> Markup:
    series = {name: [(k, each.get(key)) for k, each in own.items()] for name, own in horizons.items()}
    return charts.lines(title, series, x_label="stops ahead", y_label=y_label, x_span=(0, 6), y_span=y_span)


def _roc(horizons: dict[str, dict[int, Figures]], k: int) -> Markup:
    return charts.lines(
        f"ROC, {count(k, 'stop')} ahead",
        {
            name: [(100 * x, 100 * y) for x, y in own.get(k, {}).get("roc", ())]
            for name, own in horizons.items()
        },
        x_label="pairs that stayed apart, flagged, %",
        y_label="pairs that bunched, flagged, %",
        diagonal=True,
    )


def _stages(methods: Figures, charted: Figures) -> Iterator[Markup]:
    parts = {name: method["forecasts"]["by_part_of_trip"] for name, method in charted.items()}
    if any(parts.values()):
        yield _errors(f"Error {PART_HORIZON} stops ahead, by stage of the trip", list(TRIP_PARTS), parts)
    for name, method in methods.items():
        if stages := method["forecasts"]["by_stage"]:
            yield _errors(f"Error at the next stop, after each stage of {name}", list(stages), {name: stages})


def _errors(title: str, groups: list[str], errors: dict[str, Figures]) -> Markup:
    values, intervals = (
        {name: [own.get(group, {}).get(key) for group in groups] for name, own in errors.items()}
        for key in ("mae_s", "mae_s_interval")
    )
    return charts.bars(title, groups, values, intervals=intervals, x_label="mean error, s", style="{:.0f}")


def paper_section(methods: Figures, charted: Figures) -> Iterator[Markup]:
    papers: dict[str, dict[tuple[str, int | None], Figures]] = defaultdict(lambda: defaultdict(dict))
    for name, method in methods.items():
        for measure in method["papers"]:
            if measure["value"] is not None:
                papers[measure["paper"]][measure["name"], measure["stops_ahead"]][name] = measure
    if not papers:
        return
    yield heading("The papers' own measures")
    yield paragraph(
        "Each paper judged its method in its own way. These are their measures on your data. They can't be "
        "compared with the figures above, or with one another."
    )
    for paper, measures in papers.items():
        names = [name for name in methods if any(name in by_method for by_method in measures.values())]
        order = list(dict.fromkeys(title for title, _ in measures))
        listed = sorted(measures, key=lambda key: (order.index(key[0]), key[1] or 0))
        rows = [
            [
                f"{title}, {count(k, 'stop')}" if k else title,
                *(_measure(measures[title, k].get(name)) for name in names),
            ]
            for title, k in listed
            if k is None or k in SHOWN_HORIZONS
        ]
        curves = [curve for title in order if (curve := _curve(title, measures, charted))]
        blocks = [paragraph(NOTES[paper])] if paper in NOTES else []
        yield folded(paper, [*blocks, table(["Measure", *names], rows), *_in_twos(curves)])


def _measure(measure: Figures | None) -> str | None:
    return cell(measure, "value", _STYLES[measure["unit"]]) if measure else None


def _curve(title: str, measures: dict[tuple[str, int | None], Figures], charted: Figures) -> Markup | None:
    """None for a measure with few horizons, or one that hardly moves, as accuracy on rare events does."""
    points = sorted((k, by_method) for (name, k), by_method in measures.items() if name == title and k)
    if len(points) < 3:
        return None
    scale, unit = {"share": (100, "%"), "s": (1, "s")}.get(next(iter(points[0][1].values()))["unit"], (1, ""))
    series = {name: [(k, scale * own[name]["value"]) for k, own in points if name in own] for name in charted}
    values = [value for line in series.values() for _, value in line]
    if not values or min(values) >= 0.9 * max(values):
        return None
    return charts.lines(title, series, x_label="stops ahead", y_label=unit, x_span=(0, 5))
