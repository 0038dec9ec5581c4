"""The page's charts and tables of lead times, of forecasts, and of the papers' own measures."""

from collections import defaultdict
from collections.abc import Iterator

from unbunch_replay.evaluation.accuracy import PART_HORIZON, SHOWN_HORIZONS, TRIP_PARTS
from unbunch_replay.evaluation.figures import Figures
from unbunch_replay.evaluation.papers import NOTES
from unbunch_replay.report import charts
from unbunch_replay.report.shapes import Figure
from unbunch_replay.report.words import count


def lead_charts(charted: Figures) -> list[Figure]:
    return [
        charts.lines(
            f"{rate.capitalize()} against lead time",
            {
                name: [(at["lead_s"] / 60, at[rate] and 100 * at[rate]) for at in method["by_lead"]]
                for name, method in charted.items()
            },
            x_label="minutes of notice needed",
            y_label=f"{rate}, %",
            y_span=(0, 100),
        )
        for rate in ("recall", "precision")
    ]


def horizon_tables(methods: Figures) -> dict[int, Figures]:
    """By stops ahead, and then by method."""
    horizons = {name: _horizons(method) for name, method in methods.items()}
    tables = {k: {name: own[k] for name, own in horizons.items() if k in own} for k in SHOWN_HORIZONS}
    return {k: by_method for k, by_method in tables.items() if by_method}


def forecast_charts(methods: Figures, charted: Figures) -> list[Figure]:
    drawn = {name: _horizons(method) for name, method in charted.items()}
    calibration = {
        name: [(100 * at["stated"], 100 * at["observed"]) for at in method["forecasts"]["calibration"]]
        for name, method in charted.items()
    }
    return [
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
        *(_roc(drawn, k) for k in SHOWN_HORIZONS if any("roc" in own.get(k, ()) for own in drawn.values())),
        _by_horizon("Area under ROC, by horizon", drawn, "auc", "area", (0.5, 1)),
        *_stages(methods, charted),
    ]


def _horizons(method: Figures) -> dict[int, Figures]:
    return {each["stops_ahead"]: each for each in method["forecasts"]["horizons"]}


def _by_horizon(
    title: str, horizons: dict[str, dict[int, Figures]], key: str, y_label: str, y_span: charts.Span
) -> Figure:
    series = {name: [(k, each.get(key)) for k, each in own.items()] for name, own in horizons.items()}
    return charts.lines(title, series, x_label="stops ahead", y_label=y_label, x_span=(0, 6), y_span=y_span)


def _roc(horizons: dict[str, dict[int, Figures]], k: int) -> Figure:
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


def _stages(methods: Figures, charted: Figures) -> Iterator[Figure]:
    parts = {name: method["forecasts"]["by_part_of_trip"] for name, method in charted.items()}
    if any(parts.values()):
        yield _errors(f"Error {PART_HORIZON} stops ahead, by stage of the trip", list(TRIP_PARTS), parts)
    for name, method in methods.items():
        if stages := method["forecasts"]["by_stage"]:
            yield _errors(f"Error at the next stop, after each stage of {name}", list(stages), {name: stages})


def _errors(title: str, groups: list[str], errors: dict[str, Figures]) -> Figure:
    values, intervals = (
        {name: [own.get(group, {}).get(key) for group in groups] for name, own in errors.items()}
        for key in ("mae_s", "mae_s_interval")
    )
    return charts.bars(title, groups, values, intervals=intervals, x_label="mean error, s", style="{:.0f}")


def paper_tables(methods: Figures, charted: Figures) -> list[Figures]:
    papers: dict[str, dict[tuple[str, int | None], Figures]] = defaultdict(lambda: defaultdict(dict))
    for name, method in methods.items():
        for measure in method["papers"]:
            if measure["value"] is not None:
                papers[measure["paper"]][measure["name"], measure["stops_ahead"]][name] = measure
    tables = []
    for paper, measures in papers.items():
        order = list(dict.fromkeys(title for title, _ in measures))
        listed = sorted(measures, key=lambda key: (order.index(key[0]), key[1] or 0))
        tables.append(
            {
                "name": paper,
                "note": NOTES.get(paper),
                "methods": [name for name in methods if any(name in own for own in measures.values())],
                "measures": {key: measures[key] for key in listed if key[1] in (None, *SHOWN_HORIZONS)},
                "curves": [curve for title in order if (curve := _curve(title, measures, charted))],
            }
        )
    return tables


def _curve(title: str, measures: dict[tuple[str, int | None], Figures], charted: Figures) -> Figure | None:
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
