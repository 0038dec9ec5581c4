"""One SQLite file in Kafka's place: the engine's ordered log, its messages, the answers and the snapshots.

Invariants:

1. One process writes, and any number read meanwhile. No read holds up a write.
2. What a `transaction` writes is on the disk when it ends, all of it or none.
3. A row's number is never used again, so a place in a table stays true after old rows are deleted.
"""

import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import BaseModel

from unbunch.errors import InputError
from unbunch.events import StopEvent
from unbunch.kafka import Record, Snapshot
from unbunch.messages import Time
from unbunch.notices import Notice
from unbunch.plumbing import writing

STORE_VERSION = 1
STORE_FILE = "unbunch.sqlite"

Table = Literal["log", "messages", "answers"]
Writer = Literal["live", "archive"]

_APPLICATION_ID = int.from_bytes(b"UNBU")
_PAGE_ROWS = 2000
_COLUMNS = "number INTEGER PRIMARY KEY AUTOINCREMENT, written_ms INTEGER, route_id TEXT, time_s REAL, value"
_SCHEMA = f"""
CREATE TABLE log ({_COLUMNS});
CREATE TABLE messages ({_COLUMNS});
CREATE TABLE answers ({_COLUMNS});
CREATE INDEX log_by_route ON log (route_id, time_s);
CREATE INDEX messages_by_route ON messages (route_id, time_s);
CREATE INDEX answers_by_route ON answers (route_id, time_s);
CREATE TABLE stops (stop_id TEXT, route_id TEXT, name TEXT, PRIMARY KEY (stop_id, route_id)) WITHOUT ROWID;
CREATE TABLE snapshots (route_id TEXT PRIMARY KEY, value BLOB);
CREATE TABLE replies (number INTEGER PRIMARY KEY, written_ms INTEGER, value BLOB);
CREATE TABLE places (name TEXT PRIMARY KEY, number INTEGER, note TEXT);
CREATE TABLE losses (written_ms INTEGER, text TEXT);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {STORE_VERSION};
"""
_CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full. What was stored is safe: make room, and start again",
    sqlite3.SQLITE_IOERR: "the disk failed, or is full. What was stored is safe: see to it, and start again",
    sqlite3.SQLITE_NOTADB: "it is damaged, or is not a store",
    sqlite3.SQLITE_CORRUPT: "it is damaged. Put back a copy, or give a new --data",
    sqlite3.SQLITE_CANTOPEN: "this user may not open it, or may not write in its folder",
    sqlite3.SQLITE_READONLY: "this user may not write to it, or in its folder",
}


class Heading(BaseModel):
    """All that is read of a message or an answer to store it, so that a later release's are kept too."""

    route_id: str
    time: Time
    message_time: Time | None = None
    """An answer is filed under this: its own time is the wall clock's, and the feed's may differ."""


class Row(NamedTuple):
    number: int
    written_ms: int
    route_id: str
    value: bytes
    """JSON, as on the topic. The log may also hold a route's packed state."""

    def on(self, topic: str) -> Record:
        """As if it were read from a topic of one partition."""
        return Record(topic, 0, self.number, self.written_ms, self.route_id.encode(), self.value)


class Store:
    """For any thread. With no `writer` it only reads. Every failure is an InputError."""

    def __init__(self, folder: Path, writer: Writer | None = None) -> None:
        self.path = folder / STORE_FILE
        self._lock = threading.RLock()
        with ExitStack() as opened, self._explained():
            if writer:
                opened.enter_context(closing(_lock_out_others(folder)))
            else:
                _require_a_store(self.path)
            uri = f"{self.path.resolve().as_uri()}?mode={'rwc' if writer else 'ro'}"
            self._db = sqlite3.connect(uri, 30, isolation_level=None, check_same_thread=False, uri=True)
            opened.enter_context(closing(self._db))
            self._prepare(writer)
            self._opened = opened.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._opened.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """One inside another is part of it."""
        with self._lock, self._explained(), ExitStack() as outermost:
            if not self._db.in_transaction:
                self._db.execute("BEGIN IMMEDIATE")
                outermost.enter_context(self._db)
            yield

    def append(self, records: Iterable[StopEvent | Notice | Snapshot]) -> None:
        """To the log."""
        stops: dict[tuple[str, str], str | None] = {}
        with self.transaction():
            for record in records:
                if isinstance(record, Snapshot):
                    self._insert("log", record.route_id, None, record.encode())
                    continue
                self._insert("log", record.route_id, record.known_at_s, _json(record))
                if isinstance(record, StopEvent):
                    key = record.stop_id, record.route_id
                    stops[key] = record.stop_name or stops.get(key)
            self._db.executemany(
                "INSERT INTO stops VALUES (?, ?, ?) ON CONFLICT (stop_id, route_id) "
                "DO UPDATE SET name = excluded.name WHERE excluded.name != coalesce(name, '')",
                [(*key, name) for key, name in stops.items()],
            )

    def add(self, table: Table, heading: Heading, value: bytes) -> None:
        """A message or an answer, as JSON."""
        self._insert(
            table, heading.route_id, (heading.message_time or heading.time).timestamp(), value.decode()
        )

    def take_back(self, record: StopEvent | Notice, before: int) -> None:
        """Removes its copy from the part of the log before that number."""
        same = "route_id = ? AND time_s = ? AND value = ? AND number < ?"
        self._run(f"DELETE FROM log WHERE {same}", record.route_id, record.known_at_s, _json(record), before)

    def page(self, table: Table, start: int) -> list[Row]:
        """The next rows from that number on."""
        return self._rows(table, f"number >= ? ORDER BY number LIMIT {_PAGE_ROWS}", start)

    def rows(self, table: Table, written_since_s: float = 0.0) -> Iterator[Row]:
        """In the order of writing, as far as the table reaches now."""
        start, end = 0, self.extent(table).stop
        if written_since_s:
            last_older = f"SELECT number FROM {table} WHERE written_ms < ? ORDER BY number DESC LIMIT 1"
            start = max(
                (number + 1 for (number,) in self._run(last_older, written_since_s * 1000)), default=0
            )
        while page := [row for row in self.page(table, start) if row.number < end]:
            yield from page
            start = page[-1].number + 1

    def between(self, table: Table, route_ids: Iterable[str], from_s: float, to_s: float) -> list[Row]:
        """By their own times. This costs the same however much the store holds."""
        asked = "route_id = ? AND time_s BETWEEN ? AND ?"
        return sorted(row for each in route_ids for row in self._rows(table, asked, each, from_s, to_s))

    def extent(self, table: Table) -> range:
        """The numbers that it still holds. They begin at 1."""
        with self._lock:
            ((last,),) = self._run("SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = ?", table)
            ((first,),) = self._run(f"SELECT min(number) FROM {table}")
        return range(first or last + 1, last + 1)

    def stops(self) -> list[tuple[str, str, str | None]]:
        """Each stop's id with a route that has called there, and its name."""
        return self._run("SELECT stop_id, route_id, name FROM stops")

    def place(self, name: str) -> tuple[int, str] | None:
        """How far some reading has got, and its note."""
        return next(iter(self._run("SELECT number, note FROM places WHERE name = ?", name)), None)

    def set_place(self, name: str, number: int, note: str = "") -> None:
        self._run("REPLACE INTO places VALUES (?, ?, ?)", name, number, note)

    def snapshots(self) -> dict[str, bytes]:
        return dict(self._run("SELECT route_id, value FROM snapshots ORDER BY route_id"))

    def set_snapshot(self, route_id: str, value: bytes | None) -> None:
        if value is None:
            self._run("DELETE FROM snapshots WHERE route_id = ?", route_id)
        else:
            self._run("REPLACE INTO snapshots VALUES (?, ?)", route_id, value)

    def replies(self) -> list[tuple[int, bytes]]:
        """The feed's last replies, each after the time that it came, in milliseconds."""
        return self._run("SELECT written_ms, value FROM replies ORDER BY number")

    def add_reply(self, value: bytes, most_kept: int) -> None:
        with self.transaction():
            self._run("INSERT INTO replies VALUES (NULL, ?, ?)", _now_ms(), value)
            self._run("DELETE FROM replies WHERE number <= last_insert_rowid() - ?", most_kept)

    def losses(self) -> list[str]:
        """What the record is known to lack."""
        return [text for (text,) in self._run("SELECT text FROM losses ORDER BY rowid")]

    def add_loss(self, text: str) -> None:
        self._run("INSERT INTO losses VALUES (?, ?)", _now_ms(), text)

    def forget_old(self, keep_days: float, log_needed_from: float = float("inf")) -> None:
        """A page at a time, so call it often. Answers are kept for ever, as on Kafka."""
        before_ms = _now_ms() - keep_days * 86_400_000
        with self.transaction():
            for table, needed_from in (("log", log_needed_from), ("messages", float("inf"))):
                oldest = f"SELECT number FROM {table} ORDER BY number LIMIT {10 * _PAGE_ROWS}"
                old = f"number IN ({oldest}) AND written_ms < ? AND number < ?"
                self._run(f"DELETE FROM {table} WHERE {old}", before_ms, needed_from)
            self._run("DELETE FROM losses WHERE written_ms < ?", before_ms)

    def size_bytes(self) -> int:
        return int(self._run("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")[0][0])

    def _prepare(self, writer: Writer | None) -> None:
        if writer and not self._run("SELECT 1 FROM sqlite_master"):
            self._run("PRAGMA journal_mode = WAL")
            mark = f"INSERT INTO places VALUES ('writer', 0, '{writer}')"
            self._db.executescript(f"BEGIN; {_SCHEMA} {mark}; COMMIT")
        if self._run("PRAGMA application_id") != [(_APPLICATION_ID,)]:
            raise InputError(f"{self.path} is not a store that unbunch live or unbunch archive wrote")
        if (version := self._run("PRAGMA user_version")[0][0]) != STORE_VERSION:
            raise InputError(
                f"{self.path} is a store of version {version}, and this release reads version "
                f"{STORE_VERSION}. Run the release that wrote it"
            )
        if writer:
            if (owner := (self.place("writer") or (0, writer))[1]) != writer:
                raise InputError(f"unbunch {owner} writes {self.path}, so give {writer} a --data of its own")
            self._run("PRAGMA synchronous = FULL")

    def _insert(self, table: Table, route_id: str, time_s: float | None, value: bytes | str) -> None:
        self._run(f"INSERT INTO {table} VALUES (NULL, ?, ?, ?, ?)", _now_ms(), route_id, time_s, value)

    def _rows(self, table: Table, condition: str, *values: object) -> list[Row]:
        columns = "number, written_ms, route_id, CAST(value AS BLOB)"
        return list(map(Row._make, self._run(f"SELECT {columns} FROM {table} WHERE {condition}", *values)))

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._lock, self._explained():
            return self._db.execute(statement, values).fetchall()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise InputError(f"can't use {self.path}: {_CAUSES.get(_code(error), error)}") from None


def _lock_out_others(folder: Path) -> sqlite3.Connection:
    """SQLite's own lock on a second file. The system lifts it when the process ends, however that happens."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    lock = sqlite3.connect(folder / "lock", 1, isolation_level=None, check_same_thread=False)
    try:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if _code(error) == sqlite3.SQLITE_BUSY:
            raise InputError(
                f"another process is writing to {folder}. Stop it, or give another --data"
            ) from None
        raise
    return lock


def _require_a_store(path: Path) -> None:
    try:
        path.stat()
    except OSError as error:
        raise InputError(
            f"there is no store in {path.parent} ({error.strerror}): --data takes the folder that unbunch "
            "live or unbunch archive was given"
        ) from None


def _code(error: sqlite3.Error) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _json(record: StopEvent | Notice) -> str:
    return record.model_dump_json(exclude_none=True)


def _now_ms() -> int:
    return int(time.time() * 1000)
