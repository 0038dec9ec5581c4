"""report.html: the verdict, then the evidence for it."""

from collections.abc import Iterator

from markupsafe import Markup

from unbunch_replay.evaluation.diagram import draw
from unbunch_replay.evaluation.figures import Figures
from unbunch_replay.evaluation.methods import BASELINE
from unbunch_replay.evaluation.page_forecasts import forecast_section, paper_section
from unbunch_replay.evaluation.page_routes import route_section
from unbunch_replay.evaluation.statistics import FEWEST_DAYS
from unbunch_replay.evaluation.study import RouteFindings
from unbunch_replay.evaluation.words import (
    cell,
    count,
    fine_percent,
    minutes,
    percent,
    points,
    score,
    shown,
    signed,
    unbroken,
)
from unbunch_replay.report import charts
from unbunch_replay.report.page import (
    bullets,
    folded,
    heading,
    note,
    page,
    paragraph,
    side_by_side,
    table,
    with_detail,
)

_MOST_CHARTED = 5
_TONES = {"better": ("#e7f5ee", "#007a58"), "worse": ("#fdece7", "#c22d00")}
_PLAIN_TONE = "#eef2f7", "#4a5565"


def report_page(figures: Figures, routes: list[RouteFindings]) -> str:
    charted = _charted(figures)
    has_onsets = bool(figures["methods"][figures["method"]]["alarms"]["onsets"])
    blocks = [
        *_verdict(figures),
        *_alarms(figures),
        *(_lead(figures, charted) if has_onsets else ()),
        *_control_room(figures),
        *_day(figures, routes),
        *route_section(figures, routes),
        *forecast_section(figures["methods"], charted),
        *paper_section(figures["methods"], charted),
        *_definitions(figures),
    ]
    return page("Would Unbunch have helped?", blocks)


def _charted(figures: Figures) -> Figures:
    """More lines than this can't be told apart. Every chart has them in one order, and so in one colour."""
    methods = figures["methods"]
    by_f1 = sorted(methods, key=lambda name: -(methods[name]["alarms"]["f1"] or 0))
    names = dict.fromkeys([figures["method"], *([BASELINE] if BASELINE in methods else []), *by_f1])
    return {name: methods[name] for name in list(names)[:_MOST_CHARTED]}


def _verdict(figures: Figures) -> Iterator[Markup]:
    verdict, days = figures["verdict"], figures["scored_days"]
    yield Markup(
        '<section id="verdict" style="background:{};border-left:6px solid {};padding:4px 20px 8px">'
        '<p style="font-size:1.4rem;font-weight:700;line-height:1.3;max-width:none;margin:.7em 0 0">{}</p>{}'
        "</section>"
    ).format(*_TONES.get(verdict["answer"], _PLAIN_TONE), verdict["headline"], bullets(verdict["reasons"]))
    yield from map(note, figures["cautions"])
    dates = days[0] if len(days) == 1 else f"{days[0]} to {days[-1]}"
    warm_up = f", after {count(figures['warm_up_days'], 'day')} of warm-up" if figures["warm_up_days"] else ""
    yield paragraph(
        f"{count(len(figures['routes']), 'route')}, {dates}{warm_up}. Each method ran forward in time and "
        "saw only the past. These buses never heard the advice, so this page judges the warnings; for the "
        "waiting that advice would save, run unbunch simulate."
    )


def _alarms(figures: Figures) -> Iterator[Markup]:
    methods = figures["methods"]
    is_compared = any("against_threshold" in method["alarms"] for method in methods.values())
    columns = [
        "Method",
        "Recall",
        "Precision",
        "F1",
        *["F1 over today's rule"] * is_compared,
        "Median warning",
    ]
    rows = []
    for name, method in methods.items():
        alarms = method["alarms"]
        rows.append(
            [
                unbroken(name) if method["runs_live"] else with_detail(unbroken(name), "benchmark"),
                cell(alarms, "recall", percent),
                cell(alarms, "precision", percent),
                cell(alarms, "f1", score),
                *[cell(alarms.get("against_threshold", {}), "f1", signed)] * is_compared,
                cell(alarms, "median_lead_s", minutes),
                *(count(alarms[key]) for key in ("hits", "late", "missed", "false", "repeats")),
            ]
        )
    yield heading("How good were the alarms?")
    yield paragraph(
        "Recall is the share of bunching that had an alarm at least 2 minutes before. Precision is the "
        "share of alarms that were such hits, among hits and false alarms."
        + " Small print is a 95% interval."
        * (len(figures["scored_days"]) >= FEWEST_DAYS)
    )
    yield table([*columns, "Hits", "Too late", "No alarm", "False", "Repeats"], rows)
    yield from (paragraph(f"{name}: {text}") for name, method in methods.items() for text in method["notes"])


def _lead(figures: Figures, charted: Figures) -> Iterator[Markup]:
    yield heading("How early?")
    yield paragraph("The more notice a dispatcher needs, the fewer alarms come in time.")
    yield side_by_side(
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
    )
    delays_s = [alarms["delay_s"] for alarms in figures["methods"][figures["method"]]["by_delay"]]
    rows = [
        [name, *(_delayed(alarms) for alarms in method["by_delay"])]
        for name, method in figures["methods"].items()
    ]
    columns = [f"{delay_s:g} s later" if delay_s else "At once" for delay_s in delays_s]
    yield table(["Method", *columns], rows, "If the feed and the radio make every alarm late")


def _delayed(alarms: Figures) -> Markup:
    rates = (f"{name} {shown(alarms, name, percent) or 'none'}" for name in ("recall", "precision"))
    return with_detail(f"F1 {score(alarms['f1'])}", ", ".join(rates))


def _control_room(figures: Figures) -> Iterator[Markup]:
    live = {name: method for name, method in figures["methods"].items() if method["runs_live"]}
    if not live:
        return
    yield heading("Could a control room work them?")
    yield heading("Act and watch", 3)
    yield paragraph(
        "A few bunching alarms on each route get priority act, and the rest are watch. Alarms that came too "
        "late, or on buses that set out bunched, were true but count for nothing in precision."
    )
    columns = ["Method", "Raised", "Hits", "Too late", "Set out bunched", "False", "Precision", "Over watch"]
    yield table(
        columns, [row for name, method in live.items() for row in _priorities(name, method["by_priority"])]
    )
    yield heading("Messages in the peak hour", 3)
    yield paragraph(
        "The busiest clock hour of a typical (median) day, and in small print of the worst. Alarms are new "
        "bunching and gap alarms. All messages also counts updates, clearances and withdrawals."
    )
    scopes = {"busiest_route": "busiest route", "network": f"all {len(figures['routes'])} routes"}
    rows = [
        [f"{name}, {words}", *(_peak(peak) for peak in method["peak_hour"][scope].values())]
        for scope, words in list(scopes.items())[: min(len(figures["routes"]), 2)]
        for name, method in live.items()
    ]
    yield table(["Method", "Alarms", "Act alarms", "Holds and skips", "All messages"], rows)
    yield from _gaps(figures, next(iter(live.values()))["gap_alarms"])


def _priorities(name: str, figures: Figures) -> Iterator[list[object]]:
    for priority, gain in (("act", cell(figures, "precision_difference", points)), ("watch", "")):
        alarms = figures[priority]
        counts = (count(alarms[key]) for key in ("raised", "hits", "late", "born_bunched", "false"))
        yield [f"{name}, {priority}", *counts, cell(alarms, "precision", percent), gain]


def _peak(peak: Figures) -> Markup:
    return with_detail(count(peak["median_day"]), f"worst {count(peak['worst_day'])}")


def _gaps(figures: Figures, gaps: Figures) -> Iterator[Markup]:
    yield heading("Gap alarms", 3)
    if not gaps["raised"]:
        yield paragraph("No gap alarm was raised.")
        return
    long, chance = (
        figures["definitions"]["long_gap_ratio"],
        shown(figures["service"], "long_gap_share", fine_percent),
    )
    yield paragraph(
        f"A gap alarm is right if the real gap at its stop turned out at least {long:g} times the mean of "
        "that stop's other gaps, from an hour before to an hour after (further where buses are few)."
        + (f" Of all gaps, {chance} were that long." if chance else "")
        + " Recall is the share of trips behind such a gap, at any stop, that had a right alarm."
    )
    others = gaps["precision_if_long_is"]
    cells = [count(gaps["raised"]), count(gaps["judged"]), cell(gaps, "precision", percent)]
    cells += [*(shown(others, times, percent) for times in others), cell(gaps, "recall", percent)]
    cells.append(cell(gaps, "mean_notice_s", minutes))
    columns = ["Raised", "Judged", "Precision", *(f"If long is {times} times" for times in others)]
    yield table(["Type", *columns, "Recall", "Mean wait left at the alarm"], [["gap", *cells]])


def _day(figures: Figures, routes: list[RouteFindings]) -> Iterator[Markup]:
    name = figures["method"]
    drawn = [route for route in routes if route.diagram]
    onsets = {
        route_id: route["methods"][name]["alarms"]["onsets"] for route_id, route in figures["routes"].items()
    }
    route = max(drawn, key=lambda route: onsets[route.route_id], default=None)
    if route is None or route.diagram is None:
        return
    yield heading(f"A day with {name}'s alarms")
    yield paragraph(
        "Each grey line is a bus, climbing through its stops; lines that meet are a bunch. A coloured "
        "stretch runs from an alarm to the bunching that followed. This is the route that bunches most, on "
        "a day with a middling amount of it."
    )
    busiest, *rest = (draw(route.diagram, route.route_id, start_s) for start_s in route.diagram.panels_s())
    yield busiest
    if rest:
        yield folded("The rest of that day", rest)


def _definitions(figures: Figures) -> Iterator[Markup]:
    rules, trips = figures["definitions"], figures["service"]["trips"]
    bunched = {
        "plan": f"{percent(rules['bunched_share'])} of the follower's planned headway",
        "seconds": f"{rules['bunched_s']:g} s",
        "first-stop": f"{percent(rules['bunched_share'])} of their headway at the first stop that they share",
    }[rules["bunched_by"]]
    yield heading("How this was judged")
    yield bullets(
        [
            f"Two buses are bunched when one overtakes, or their headway is under {bunched}.",
            "A pair's first alarm is a hit if it came at least 2 minutes before they bunched, too late if "
            "it came after that, and false if they never did. Further alarms on the pair are repeats.",
            "Pairs that set out bunched count for nothing, since nothing could have warned of them. Nor "
            "does a trip's first stop, which may be a layover.",
            f"Service planned less often than every {minutes(rules['longest_planned_headway_s'])} is not "
            f"scored: {trips['infrequent'] + trips['no_plan']:,} of {count(sum(trips.values()), 'trip')}.",
            "Intervals come from resampling whole days, and need at least three.",
            f"Read from {', '.join(figures['input']['files'][:5])}: {count(figures['input']['rows'], 'row')} "
            "in all. Beside this page are report.json with every figure, incidents.csv with every alarm and "
            "its outcome, and headways.csv by stop and hour.",
        ]
    )
