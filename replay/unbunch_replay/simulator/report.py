"""The trial as one HTML page."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from markupsafe import Markup

from unbunch_replay.report import charts, page
from unbunch_replay.simulator.fit import SimulatedRoute
from unbunch_replay.simulator.line import Line
from unbunch_replay.simulator.trial import TIMEPOINT_EVERY, Arm

Figures = Mapping[str, Any]

_DIAGRAM_S = 3 * 3600
_MOST_DIAGRAMS = 12

ROWS = (
    ("Bunched trips", "bunched_trip_share", "{:.1%}"),
    ("Mean wait", "mean_wait_s", "{:.0f} s"),
    ("Excess wait", "excess_wait_s", "{:.0f} s"),
    ("Mean ride", "mean_ride_s", "{:.0f} s"),
    ("Rider time", "rider_time_s", "{:.0f} s"),
    ("Headway variation", "headway_variation", "{:.2f}"),
    ("Riders left behind", "left_behind_share", "{:.2%}"),
    ("Instructions an hour", "instructions_per_h", "{:.1f}"),
)

_DEFINITIONS = (
    "Bunched trips: those that reach any stop but their first less than a quarter of the planned headway "
    "behind another bus.",
    "Wait: from a rider's coming to the stop until their bus leaves it, including buses that were full or "
    "skipped the stop. Excess wait is that less half the planned headway.",
    "Ride: from then to the rider's stop, including holds. Rider time is twice the wait plus the ride.",
    "Headway variation: the root mean square of headway ÷ plan \N{MINUS SIGN} 1, over all stops.",
    "Riders left behind: those whom a full or skipping bus passed.",
    "Instructions an hour: new or changed instructions on one route, both ways together.",
    "Under each figure is its change against no control, with a 95% interval from the paired days.",
)


def trial_page(figures: Figures, routes: Sequence[SimulatedRoute], arms: Sequence[Mapping[str, Arm]]) -> str:
    lines, policies = figures["lines"], figures["policies"]
    names = [_name(line) for line in lines]
    shown = "default" if "default" in policies else next(reversed(policies))
    blocks = [
        page.note(
            "Everything here is simulated: no real bus followed this advice. The figures show what to expect "
            "if the assumptions at the foot of the page hold, and only a trial on the road can confirm them."
        ),
        page.paragraph(headline(figures, shown)),
        page.heading("All lines together" if len(lines) > 1 else "Results"),
        _table(policies),
        page.side_by_side(
            _bars(title, measure, names, lines)
            for title, measure in (("Bunched trips", "bunched_trip_share"), ("Mean wait", "mean_wait_s"))
            if len(policies) > 1
        ),
    ]
    for number, (name, line, route, own) in enumerate(zip(names, lines, routes, arms, strict=True)):
        blocks += [page.heading(name), page.paragraph(_about(route.lines[0], line))]
        if len(lines) > 1:
            blocks.append(_table(line["policies"]))
        if number < _MOST_DIAGRAMS:
            blocks.append(_diagrams(route.lines[0], {policy: own[policy] for policy in ("none", shown)}))
    blocks += [page.heading("What is measured"), page.bullets(_DEFINITIONS)]
    blocks += [page.heading("What is assumed"), page.bullets(_assumptions(figures))]
    return page.page("A simulated trial of holding advice", blocks)


def headline(figures: Figures, policy: str) -> str:
    days, own = len(figures["seeds"]), figures["policies"][policy]
    over = f"Over {days} simulated day{'s' * (days > 1)}"
    if policy == "none":
        return f"{over} with no control, {own['bunched_trip_share']:.0%} of trips bunched."
    changes = own["against"]["none"]
    bunched, wait, ride = (
        f"{changes[name]['change']:+.{digits}%}" if changes[name] else "nothing"
        for name, digits in (("bunched_trip_share", 0), ("mean_wait_s", 1), ("mean_ride_s", 1))
    )
    return (
        f"{over}, the {policy} policy changed bunched trips by {bunched}, waiting by {wait} and riding by "
        f"{ride}, with {own['instructions_per_h']:.0f} instructions an hour on a route."
    )


def _name(line: Figures) -> str:
    return f"Route {line['route_id']}" + (f", {line['name']}" if line["name"] != line["route_id"] else "")


def _table(policies: Figures) -> Markup:
    def cell(own: Figures, measure: str, style: str) -> str:
        change = own.get("against", {}).get("none", {}).get(measure)
        if change is None:
            return style.format(own[measure])
        interval = "" if change["low"] is None else f" ({change['low']:+.1%} to {change['high']:+.1%})"
        return page.with_detail(style.format(own[measure]), f"{change['change']:+.1%}{interval}")

    rows = [
        [title, *(cell(own, measure, style) for own in policies.values())] for title, measure, style in ROWS
    ]
    return page.table(["Policy", *policies], rows)


def _bars(title: str, measure: str, names: list[str], lines: Sequence[Figures]) -> Markup:
    changes = {
        policy: [line["policies"][policy]["against"]["none"][measure] for line in lines]
        for policy in lines[0]["policies"]
        if policy != "none"
    }
    return charts.bars(
        f"{title}: saved against no control",
        names,
        {policy: [c and -100 * c["change"] for c in own] for policy, own in changes.items()},
        intervals={
            policy: [(-100 * c["high"], -100 * c["low"]) if c and c["low"] is not None else None for c in own]
            for policy, own in changes.items()
        },
        x_label="per cent",
        style="{:.1f}",
    )


def _about(line: Line, figures: Figures) -> str:
    plans_s = sorted(trip.planned_headway_s for trip in line.trips)
    stops = " and ".join(str(len(direction.stops)) for direction in line.directions)
    text = f"{stops} stops, with a bus about every {plans_s[len(plans_s) // 2] / 60:.0f} minutes."
    if line.incident:
        minutes = (line.incident.end_s - line.incident.start_s) / 60
        text += f" Each day a blocked road slows {len(line.incident.links)} links for {minutes:.0f} minutes."
    real, uncontrolled = figures["real"], figures["policies"]["none"]
    if real is None:
        return f"A made-up line: {text}"
    return (
        f"Fitted to {real['runs_used']:,} of the {real['runs']:,} real trips, on {real['days']} days: {text} "
        f"In the history {real['bunched_share']:.1%} of neighbouring pairs bunched; simulated with no "
        f"control, {uncontrolled['bunched_pair_share']:.1%} did. Demand is "
        + ("from its passenger counts." if real["has_counts"] else "made up, as it has no passenger counts.")
    )


def _diagrams(line: Line, arms: Mapping[str, Arm]) -> Markup:
    """The first day, one way, over the three hours with most bunching when there is no control."""
    onsets_s = [time_s for _, (way, _), time_s in arms["none"].first_bunched if way == 0]
    first_s, last_s = line.trips[0].departure_s, max(call.arrival_s for call in arms["none"].first_calls)
    starts_s = range(int(first_s), int(max(last_s - _DIAGRAM_S, first_s)) + 1, 1800)
    start_s = max(
        starts_s, key=lambda start_s: sum(0 <= time_s - start_s < _DIAGRAM_S for time_s in onsets_s)
    )
    stops = [stop.name or stop.stop_id for stop in line.directions[0].stops]
    diagrams = []
    for policy, arm in arms.items():
        calls = [call for call in arm.first_calls if line.trips[call.trip].direction == 0]
        paths: dict[int, list[tuple[float, float]]] = defaultdict(list)
        for call in calls:
            paths[call.trip] += [(call.arrival_s, call.stop), (call.departure_s, call.stop)]
        marks = {"bunched": [(time_s, stop) for _, (way, stop), time_s in arm.first_bunched if way == 0]}
        if policy != "none":
            marks["held or skipped"] = [(c.departure_s, c.stop) for c in calls if c.held_s or c.skipped]
        diagrams.append(
            charts.time_space(
                "No control" if policy == "none" else f"The same day with the {policy} policy",
                stops,
                [charts.Trace(f"Trip {line.trips[trip].trip_id}", path) for trip, path in paths.items()],
                marks=marks,
                span_s=(start_s, min(start_s + _DIAGRAM_S, last_s)),
            )
        )
    return page.side_by_side(diagrams)


def _assumptions(figures: Figures) -> list[str]:
    rules, seeds = figures["rules"], figures["seeds"]
    where = {
        "anywhere": "at any stop",
        "timepoints": "at terminals and timepoints"
        + ("" if rules["timepoints"] else f" (every {TIMEPOINT_EVERY}th stop)"),
        "terminals": "at terminals only",
    }[rules["hold_at"]]
    late = sum(own["too_late"] for own in figures["policies"].values())
    given = sum(own["instructions"] for own in figures["policies"].values())
    items = [
        f"Seeds {seeds[0]} to {seeds[-1]}, one a day. Every policy meets the same riders and traffic. The "
        f"engine, with the {figures['method']} method, first watches one day. It sees only stop events, with "
        + ("arrival times alone." if figures["feed"] == "arrivals" else "arrival and departure times."),
        f"Drivers hear an instruction {figures['radio_delay_s']:g} s after it is published, and follow "
        f"{figures['compliance']:.0%} of them exactly. {late:,} of {given:,} came too late to follow.",
        f"Unless a route has rules of its own, buses may be held {where}: on the way for at most "
        f"{rules['longest_hold_s']} s at a time and {rules['most_hold_per_trip_s']} s in a trip.",
        "Riders come at random, without regard to the timetable, and none gives up. On infrequent service "
        "real riders time their coming, and would gain less.",
        "A stop takes 10 s plus the boardings, 90 s at most. A skipping bus still sets riders down.",
        "Buses may overtake, and every stop has room for one to wait. A late bus starts its next trip late.",
        "Running times are random: partly each bus's own luck, partly its driver's, and partly traffic that "
        "it shares with the buses near it.",
    ]
    if any(line["real"] for line in figures["lines"]):
        items.append(
            "A real route is its main stop pattern each way, short turns included, in its hours of frequent "
            "service. Unless held, buses leave when the real ones did. Vehicles and duties are made up, "
            "and the feed is taken to report vehicle ids, headsigns and counts."
        )
    return items
