"""The threshold rule in Quix Streams, exactly-once, keeping only the last arrival at each stop.

python benchmarks/quix_app.py BOOTSTRAP TOPIC GROUP STATE_FOLDER
"""

import sys
from datetime import datetime
from typing import Any

from quixstreams import Application, State


def judge(event: dict[str, Any], state: State) -> dict[str, Any] | None:
    stop = f"{event.get('direction_id')} {event['stop_id']}"
    time_s = datetime.fromisoformat(event["arrival_time"]).timestamp()
    last, planned_s = state.get(stop), event.get("planned_headway_s")
    state.set(stop, [time_s, event.get("trip_id")])
    if last and planned_s and 0 <= time_s - last[0] < 0.4 * planned_s:
        return {"leader": last[1], "follower": event.get("trip_id"), "headway_s": time_s - last[0]}
    return None


bootstrap, topic, group, folder = sys.argv[1:]
app = Application(
    broker_address=bootstrap,
    consumer_group=group,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=1,
    state_dir=folder,
    loglevel="WARNING",
)
alarms = app.dataframe(app.topic(topic)).apply(judge, stateful=True).filter(lambda alarm: alarm is not None)
alarms.to_topic(app.topic(f"{group}-out"))
app.run()
