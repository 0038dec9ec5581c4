"""The page's part on where and when each route bunches."""

from collections.abc import Iterator
from math import ceil

import numpy as np
from markupsafe import Markup

from unbunch_replay.evaluation.diagram import draw
from unbunch_replay.evaluation.figures import Figures
from unbunch_replay.evaluation.methods import BASELINE
from unbunch_replay.evaluation.service import BUNCHED, HEADWAYS, LineService
from unbunch_replay.evaluation.study import RouteFindings
from unbunch_replay.evaluation.verdict import compare
from unbunch_replay.evaluation.words import cell, count, fine_percent, minutes, score, shown
from unbunch_replay.hindsight.period import Floats
from unbunch_replay.report import charts
from unbunch_replay.report.page import folded, heading, paragraph, side_by_side, table

_MOST_IN_DETAIL = 12
_MOST_LINES = 4
_MOST_ROWS = 24
_FEWEST_HEADWAYS = 5
"""For a cell of a map."""

_ANSWERS = {
    "better": "better",
    "worse": "worse",
    "no_clear_difference": "not clear",
    "too_little_data": "too few",
}


def route_section(figures: Figures, routes: list[RouteFindings]) -> Iterator[Markup]:
    name, by_id = figures["method"], figures["routes"]
    routes = [route for route in routes if by_id[route.route_id]["service"]["headways"]]
    routes.sort(key=lambda route: -by_id[route.route_id]["methods"][name]["alarms"]["onsets"])
    if not routes:
        return
    methods = [name, BASELINE] if BASELINE in figures["methods"] and name != BASELINE else [name]
    columns = [
        "Route",
        "Pairs that bunched",
        "Headways bunched",
        "Excess wait",
        *(f"F1, {m}" for m in methods),
    ]
    columns += [f"Is {name} better?"] * (len(methods) - 1)
    rows = [_row(route, by_id[route.route_id], methods) for route in routes]
    detailed = routes[:_MOST_IN_DETAIL]
    yield heading("Where and when does each route bunch?")
    yield paragraph(
        "Excess wait is what a rider who comes at random waits beyond what the plan would give."
        + " Among many routes, about 1 in 20 can look better or worse by chance." * (len(routes) >= 5)
    )
    yield table(columns, rows[:_MOST_IN_DETAIL])
    if rest := rows[_MOST_IN_DETAIL:]:
        yield folded(
            f"{count(len(rest), 'more route')}; headways.csv has their stops and hours",
            [table(columns, rest)],
        )
    if len(routes) == 1:
        yield _maps(routes[0])
        return
    by_hour = np.array(
        [np.sum([line.sums.sum(axis=0) for line in route.lines], axis=0) for route in detailed]
    )
    yield _map("Share of headways that were bunched", [_title(route) for route in detailed], by_hour)
    for route in detailed:
        day = [draw(route.diagram, route.route_id, route.diagram.panels_s()[0])] if route.diagram else []
        yield folded(f"{_title(route)}, stop by stop", [_maps(route), *day])


def _title(route: RouteFindings) -> str:
    return f"Route {route.route_id}" + (
        f" ({route.name})" if route.name not in (None, route.route_id) else ""
    )


def _row(route: RouteFindings, figures: Figures, methods: list[str]) -> list[object]:
    alarms = [figures["methods"][method]["alarms"] for method in methods]
    return [
        _title(route).removeprefix("Route "),
        count(alarms[0]["onsets"]),
        shown(figures["service"], "bunched_share", fine_percent),
        shown(figures["service"], "excess_wait_s", minutes),
        *(cell(each, "f1", score) for each in alarms),
        *[_ANSWERS.get(compare(alarms[0]))] * (len(methods) - 1),
    ]


def _maps(route: RouteFindings) -> Markup:
    busiest = sorted(route.lines, key=lambda line: -line.sums[:, :, HEADWAYS].sum())[:_MOST_LINES]
    return side_by_side(_line_map(line) for line in busiest if line.sums.any())


def _line_map(line: LineService) -> Markup:
    served = line.sums[:, :, HEADWAYS].sum(axis=1)
    slots = np.flatnonzero(served >= 0.05 * served.max())
    each = ceil(len(slots) / _MOST_ROWS)
    sums = np.add.reduceat(line.sums[slots], np.arange(0, len(slots), each))
    title = f"Headways bunched {line.name}" + (f", {each} stops to a row" if each > 1 else "")
    return _map(title, [line.stop_names[slot] for slot in slots[::each]], sums)


def _map(title: str, rows: list[str], sums: Floats) -> Markup:
    """`sums` is by row and hour."""
    headways = np.where(sums[:, :, HEADWAYS] >= _FEWEST_HEADWAYS, sums[:, :, HEADWAYS], np.nan)
    served = np.flatnonzero(np.isfinite(headways).any(axis=0))
    if not len(served):
        return paragraph(f"{title}: too few buses in any hour to map.")
    hours = range(served[0], served[-1] + 1)
    shares = (sums[:, hours, BUNCHED] / headways[:, hours]).tolist()
    return charts.heat_map(
        title, rows, [f"{hour % 24:02}" for hour in hours], shares, x_label="hour", style="{:.0%}"
    )
