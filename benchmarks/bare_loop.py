"""The least that a kafka-python service can do: read each event's JSON, and write one in fifty on.

python benchmarks/bare_loop.py BOOTSTRAP TOPIC GROUP
"""

import json
import sys

from kafka import KafkaConsumer, KafkaProducer

bootstrap, topic, group = sys.argv[1:]
consumer = KafkaConsumer(
    topic,
    bootstrap_servers=bootstrap,
    group_id=group,
    auto_offset_reset="earliest",
    isolation_level="read_committed",
    enable_auto_commit=False,
    max_poll_records=5000,
)
producer = KafkaProducer(bootstrap_servers=bootstrap)
while True:
    batches = consumer.poll(1000)
    for records in batches.values():
        for record in records:
            event = json.loads(record.value)
            if record.offset % 50 == 0:
                producer.send(f"{group}-out", json.dumps(event).encode(), record.key)
    if batches:
        producer.flush()
        consumer.commit()
