"""How evenly buses really ran in frequent service, by stop and hour, whatever any method said."""

from dataclasses import dataclass

import numpy as np

from unbunch_replay.evaluation.statistics import sum_by
from unbunch_replay.hindsight.period import HOURS, Floats
from unbunch_replay.hindsight.visits import Visits

HEADWAYS, BUNCHED, _GAP, _GAP_SQUARED, _PLAN, _PLAN_SQUARED = range(6)


@dataclass(frozen=True)
class LineService:
    direction_id: str | None
    name: str
    stop_ids: list[str]
    stop_names: list[str]
    sums: Floats
    """By stop, hour of the service day, and what `service_figures` takes."""


def line_services(visits: Visits) -> list[LineService]:
    counted = visits.scored & visits.sound & visits.frequent
    # An overtaking while both stand at a stop gives a negative headway by departures.
    gap_s, plan_s = np.abs(visits.headway_s), visits.planned_s
    columns = 1, visits.headway_s < visits.bunched_s, gap_s, gap_s**2, plan_s, plan_s**2
    cell = visits.slot * HOURS + (visits.local_s // 3600).clip(0, HOURS - 1).astype(np.intp)
    services = []
    for number, line in enumerate(visits.lines):
        stop_ids = [stop_id for stop_id, _ in line.stops]
        sums = sum_by(cell, len(stop_ids) * HOURS, counted & (visits.direction == number), *columns)
        names = [visits.stop_name(stop_id) for stop_id in stop_ids]
        name = f"to {line.headsign or visits.stop_name(line.terminus)}"
        services.append(
            LineService(line.direction_id, name, stop_ids, names, sums.reshape(len(names), HOURS, -1))
        )
    return services


def service_figures(sums: Floats) -> dict[str, float | None]:
    """Waits are those of riders who come at random: the sum of squared headways over twice their sum."""
    total = sums.reshape(-1, sums.shape[-1]).sum(axis=0).tolist()
    count = total[HEADWAYS]
    if not count:
        return {"headways": 0}
    wait_s = total[_GAP_SQUARED] / (2 * total[_GAP]) if total[_GAP] else 0.0
    return {
        "headways": int(count),
        "bunched_share": round(total[BUNCHED] / count, 4),
        "mean_headway_s": round(total[_GAP] / count, 1),
        "planned_headway_s": round(total[_PLAN] / count, 1),
        "mean_wait_s": round(wait_s, 1),
        "excess_wait_s": round(wait_s - total[_PLAN_SQUARED] / (2 * total[_PLAN]), 1),
        "uneven_wait_s": round(max(wait_s - total[_GAP] / (2 * count), 0), 1),
    }
