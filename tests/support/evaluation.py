"""Small histories for evaluation, from rows of stop events."""

from unbunch import Settings, StopEvent
from unbunch.feeds.columns import Column
from unbunch.feeds.event_table import EventTable
from unbunch_replay.evaluation.period import choose_period
from unbunch_replay.evaluation.visits import build_visits


def table_of(rows):
    events = [StopEvent.model_validate(row) for row in rows]
    columns = {name: Column.of([getattr(event, name) for event in events]) for name in StopEvent.model_fields}
    return EventTable.in_order([columns])


def visits_of(rows, settings=None, warm_up_days=0):
    """The visits of one route's rows."""
    events, settings = table_of(rows), settings or Settings()
    return build_visits(events, settings, choose_period(events, settings, warm_up_days=warm_up_days))
