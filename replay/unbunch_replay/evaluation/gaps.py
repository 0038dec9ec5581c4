"""Whether a gap alarm was right: did the wait at its stop turn out long against that stop's real service?

The engine's rule and the plan play no part. The usual gap is the mean of the stop's other gaps from an hour
before this one began to an hour after it ended, and always of the two nearest on each side.
"""

from dataclasses import dataclass
from math import nan
from typing import Literal

import numpy as np

from unbunch_replay.evaluation.pairs import Alarm
from unbunch_replay.evaluation.statistics import by_day
from unbunch_replay.hindsight.period import Floats
from unbunch_replay.hindsight.visits import Visits

LONG = 1.75
"""Times the usual gap. It mirrors a bunch, which is a quarter of it (Moreira-Matias et al., 2016)."""

OTHER_LONGS = (1.5, 2.0)

_AROUND_S = 3600.0
_LEAST_EACH_SIDE = 2
_FEWEST_GAPS = 3
_DAY_SPAN_S = 1e6

GapVerdict = Literal["long", "not_long", "bus_unrecorded", "no_bus_came", "too_few_buses"]
"""The last can't be judged. The three before it are false alarms."""

COLUMNS = (
    "raised",
    "judged",
    "long",
    "act_judged",
    "act_long",
    "notice_s",
    "long_trips",
    "alarmed_trips",
    *(f"at_{n}" for n in OTHER_LONGS),
)


@dataclass(frozen=True, slots=True)
class GapCase:
    alarm: Alarm
    verdict: GapVerdict
    row: int | None = None
    """The visit that ended the gap."""
    gap_s: float = nan
    usual_s: float = nan


class GapJudge:
    def __init__(self, visits: Visits) -> None:
        self._visits = visits
        self._slots = int(visits.slot.max()) + 1
        self._midnights_s = visits.time_s - visits.local_s
        self._zero_s = np.zeros(len(visits.days))
        self._zero_s[visits.day] = self._midnights_s - _DAY_SPAN_S / 2
        # One axis on which each stop's day has a stretch of its own, so that one search serves them all.
        self._stops = (visits.day * len(visits.lines) + visits.direction) * self._slots + visits.slot
        since_s = (visits.known_s - self._zero_s[visits.day]).clip(0, _DAY_SPAN_S)
        axis_s = 2 * _DAY_SPAN_S * self._stops + since_s
        self._order = order = np.argsort(axis_s, kind="stable")
        self._axis_s = ends_s = axis_s[order]
        gaps_s = np.diff(ends_s, prepend=-np.inf)
        gaps_s[gaps_s >= _DAY_SPAN_S] = np.nan
        first = np.searchsorted(ends_s, ends_s - np.nan_to_num(gaps_s) - _AROUND_S)
        last = np.searchsorted(ends_s, ends_s + _AROUND_S, "right") - 1
        stops, own = self._stops[order], np.arange(len(order))
        first = np.minimum(first, np.maximum(own - 1 - _LEAST_EACH_SIDE, stops.searchsorted(stops)))
        last = np.maximum(last, np.minimum(own + _LEAST_EACH_SIDE, stops.searchsorted(stops, "right") - 1))
        others = np.where(last - first > _FEWEST_GAPS, last - first - 1, np.nan)
        self._gap_s, self._usual_s = np.empty((2, len(visits)))
        self._gap_s[order], self._usual_s[order] = gaps_s, (ends_s[last] - ends_s[first] - gaps_s) / others
        self._judged = visits.sound & visits.frequent & np.isfinite(self._usual_s)
        self._long = self._judged & (self._gap_s >= LONG * self._usual_s)

    def judge(self, alarms: list[Alarm]) -> list[GapCase]:
        return [self._case(alarm) for alarm in alarms if self._visits.scored[alarm.row]]

    def chance(self) -> Floats:
        """By day, the long gaps and all gaps: what an alarm at random would score."""
        return by_day(self._visits, self._judged, self._long, 1)

    def sums(self, cases: list[GapCase]) -> Floats:
        """By day, as in COLUMNS."""
        visits, sums = self._visits, np.zeros((len(self._visits.days), len(COLUMNS)))
        for case in cases:
            is_judged, is_long = case.verdict != "too_few_buses", case.verdict == "long"
            is_act, is_real = case.alarm.priority == "act", case.verdict in ("long", "not_long")
            notice_s = visits.known_s[case.row] - case.alarm.time_s if is_long else 0
            others = (is_real and case.gap_s >= times * case.usual_s for times in OTHER_LONGS)
            row = (1, is_judged, is_long, is_act and is_judged, is_act and is_long, notice_s, 0, 0, *others)
            sums[visits.day[case.alarm.row]] += np.array(row, np.float64)
        alarmed = [case.alarm.follower for case in cases if case.verdict == "long"]
        behind_a_gap = (visits.position == 0) & np.isin(visits.run, visits.run[self._long])
        trips = COLUMNS.index("long_trips")
        sums[:, trips : trips + 2] = by_day(visits, behind_a_gap, 1, np.isin(visits.run, np.array(alarmed)))
        return sums

    def _case(self, alarm: Alarm) -> GapCase:
        visits = self._visits
        if alarm.follower is None:
            return GapCase(alarm, "no_bus_came")
        start, end = visits.starts[alarm.follower : alarm.follower + 2]
        made = start + max(np.searchsorted(visits.known_s[start:end], alarm.time_s) - 1, 0)
        stops = visits.lines[visits.direction[start]].stops
        slots = [slot for slot, (stop_id, _) in enumerate(stops) if stop_id == alarm.stop_id]
        if not slots:
            return GapCase(alarm, "no_bus_came")
        slot = next((slot for slot in slots if slot > visits.slot[made]), slots[0])
        stop = self._stops[start] - visits.slot[start] + slot
        at_s = 2 * _DAY_SPAN_S * stop + (alarm.time_s - self._zero_s[visits.day[start]])
        row = int(self._order[min(np.searchsorted(self._axis_s, at_s), len(visits) - 1)])
        if self._stops[row] != stop or visits.known_s[row] < alarm.time_s:
            return GapCase(alarm, "no_bus_came")
        gap_s, usual_s = float(self._gap_s[row]), float(self._usual_s[row])
        verdict: GapVerdict = "long" if gap_s >= LONG * usual_s else "not_long"
        if visits.unrecorded[row]:
            verdict = "bus_unrecorded"
        elif np.isnan(usual_s):
            verdict = "too_few_buses"
        return GapCase(alarm, verdict, row, gap_s, usual_s)
