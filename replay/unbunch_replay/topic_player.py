"""Plays the topic that the service's engine read as the service did: an engine a partition, by offset."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator

from unbunch.errors import InputError
from unbunch.kafka import (
    EventParser,
    Reader,
    Snapshot,
    Topic,
    Unusable,
    describe_topic,
    require_room_for_route,
)
from unbunch.settings import KafkaSettings
from unbunch.tables import FileReport, ReadReport
from unbunch_replay.player import Output, Player
from unbunch_replay.summary import RouteResult


class TopicReplay:
    def __init__(self, kafka: KafkaSettings, topic: Topic, parser: EventParser) -> None:
        self._kafka, self._name, self._parser = kafka, topic.name, parser
        self.report = ReadReport([FileReport(topic.name, "Kafka", "stop events", None, None, None, rows=0)])
        self.rejected: Counter[str] = Counter()
        self.results: dict[str, RouteResult] = {}

    def play(self, new_player: Callable[[], Player], routes: Collection[str]) -> Iterator[Output]:
        """Keeps no record, and one engine at a time. With no `routes`, plays all."""
        if (topic := describe_topic(self._kafka, self._name)) is None:
            raise InputError(f"there is no topic {self._name}: check --bootstrap and --topic-prefix")
        for number in range(topic.partitions):
            player = new_player()
            with Reader(self._kafka, [self._name], only_partitions=[number]) as reader:
                if first := sum(reader.starts.values()):
                    loss = f"partition {number} is deleted up to offset {first:,}"
                    self.report.warnings.append(f"{loss}, so its messages may differ from the service's")
                yield from self._play_partition(reader, player, routes)
            for route_id, result in player.finish().items():
                if route_id in self.results:
                    route_id, result.learned = f"{route_id}, also on partition {number}", None
                self.results[route_id] = result

    def _play_partition(self, reader: Reader, player: Player, routes: Collection[str]) -> Iterator[Output]:
        read, admitted = self.report.files[0], set[str]()
        for record in reader.backlog():
            read.rows += 1
            try:
                event = self._parser.read(record.value)
                if event.route_id not in admitted:
                    require_room_for_route(len(admitted), player.settings)
                    admitted.add(event.route_id)
                if routes and event.route_id not in routes:
                    read.left_out["other routes"] += 1
                elif isinstance(event, Snapshot):
                    player.carry_on(event.route_id, event.state)
                else:
                    read.events += 1
                    yield player.play(event)
            except Unusable as why:
                self.rejected[why.kind] += 1
            except Exception:
                # The service too rejects an event that its engine fails on, and carries on.
                self.rejected["fault"] += 1
