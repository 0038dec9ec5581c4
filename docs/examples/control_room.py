"""Shows the alarms and actions that stand now. Run it as: control_room.py HOST:PORT bunching-alerts"""

import json
import sys
from datetime import UTC, datetime

from kafka import KafkaConsumer, TopicPartition

bootstrap, topic = sys.argv[1:]
consumer = KafkaConsumer(bootstrap_servers=bootstrap, isolation_level="read_committed")
partitions = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
consumer.assign(partitions)
# To join mid-day, start an hour back: whatever still stands has been renewed since.
hour_ago_ms = (datetime.now(UTC).timestamp() - 3600) * 1000
ends = consumer.end_offsets(partitions)
for partition, first in consumer.offsets_for_times(dict.fromkeys(partitions, hour_ago_ms)).items():
    consumer.seek(partition, first.offset if first else ends[partition])

standing, shown = {}, None
while True:
    for record in (record for batch in consumer.poll(1000).values() for record in batch):
        message = json.loads(record.value)
        key = message.get("action_id") or message["incident_id"]
        standing[key] = message
        if message["status"] in ("cleared", "withdrawn"):
            del standing[key]
    now = datetime.now(UTC)
    standing = {key: m for key, m in standing.items() if datetime.fromisoformat(m["expires"]) > now}
    if (screen := sorted(m["text"] for m in standing.values())) != shown:
        print(f"--- {len(screen)} standing", *screen, sep="\n", flush=True)
        shown = screen
