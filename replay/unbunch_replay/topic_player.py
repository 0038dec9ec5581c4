"""Plays what an engine read, in its order: a topic, with an engine for each partition, or a store's log."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import takewhile
from pathlib import Path

from unbunch.errors import InputError
from unbunch.kafka import (
    EventParser,
    Reader,
    Record,
    Snapshot,
    Topic,
    Unusable,
    describe_topic,
    require_room_for_route,
)
from unbunch.plumbing import Progress
from unbunch.record import Store, log_parser
from unbunch.settings import KafkaSettings, Settings
from unbunch.tables import FileReport, ReadReport
from unbunch_replay.player import Output, Player
from unbunch_replay.recorded import check_routes_recorded, report_on
from unbunch_replay.summary import RouteResult


class LogReplay(ABC):
    def __init__(self, report: ReadReport, parser: EventParser) -> None:
        self.report, self._parser = report, parser
        self.rejected: Counter[str] = Counter()
        self.results: dict[str, RouteResult] = {}

    @abstractmethod
    def play(self, new_player: Callable[[], Player], routes: Collection[str]) -> Iterator[Output]:
        """Keeps no record, and one engine at a time. With no `routes`, plays all."""

    def _play(self, records: Iterable[Record], player: Player, routes: Collection[str]) -> Iterator[Output]:
        read, admitted = self.report.files[0], set[str]()
        for record in records:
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


class TopicReplay(LogReplay):
    def __init__(self, kafka: KafkaSettings, topic: Topic, parser: EventParser) -> None:
        read = FileReport(topic.name, "Kafka", "stop events", None, None, None, rows=0)
        super().__init__(ReadReport([read]), parser)
        self._kafka, self._name = kafka, topic.name

    def play(self, new_player: Callable[[], Player], routes: Collection[str]) -> Iterator[Output]:
        if (topic := describe_topic(self._kafka, self._name)) is None:
            raise InputError(f"there is no topic {self._name}: check --bootstrap and --topic-prefix")
        for number in range(topic.partitions):
            player = new_player()
            with Reader(self._kafka, [self._name], only_partitions=[number]) as reader:
                if first := sum(reader.starts.values()):
                    loss = f"partition {number} is deleted up to offset {first:,}"
                    self.report.warnings.append(f"{loss}, so its messages may differ from the service's")
                yield from self._play(reader.backlog(), player, routes)
            for route_id, result in player.finish().items():
                if route_id in self.results:
                    route_id, result.learned = f"{route_id}, also on partition {number}", None
                self.results[route_id] = result


class StoreReplay(LogReplay):
    """It warns of each route whose messages are not those that were recorded."""

    def __init__(self, folder: Path, settings: Settings, shows_progress: bool) -> None:
        with Store(folder) as store:
            super().__init__(report_on(store, settings), log_parser())
        self._folder, self._shows_progress = folder, shows_progress

    def play(self, new_player: Callable[[], Player], routes: Collection[str]) -> Iterator[Output]:
        player, made = new_player(), set[int]()
        with Store(self._folder) as store:
            check_routes_recorded(store, list(routes))
            # Fixed first, so that a store that is still being written holds the events of each.
            last_message, log = store.extent("messages").stop, store.extent("log")
            with Progress("Replaying", len(log), self._shows_progress) as progress:
                for output in self._play((row.on("log") for row in store.rows("log")), player, routes):
                    made.update(hash(message.model_dump_json().encode()) for message in output[0])
                    progress.advance()
                    yield output
            recorded = takewhile(lambda row: row.number < last_message, store.rows("messages"))
            unmade = Counter(row.route_id for row in recorded if hash(row.value) not in made)
        self.results = player.finish()
        if lacking := sum(count for route_id, count in unmade.items() if not routes or route_id in routes):
            cause = "the release, the settings or the warm start differ: give the same --config"
            if log.start > 1:
                cause = f"the record's first events are past keep_days, so the engine starts cold; or {cause}"
            self.report.warnings.append(
                f"{lacking:,} recorded messages did not come out the same. Perhaps {cause}"
            )
