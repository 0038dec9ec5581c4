"""Fixtures for the tests on Kafka: events to send, and the alerts that they should give."""

from itertools import islice

import pytest
from kafka import KafkaAdminClient

from tests.support.service import direct_alerts, load_events
from unbunch import Settings
from unbunch.tables.reading import read_events


@pytest.fixture
def admin(broker):
    with KafkaAdminClient(bootstrap_servers=broker.bootstrap) as client:
        yield client


@pytest.fixture(scope="session")
def day():
    """The first hours of the bundled simulated day: three routes."""
    return load_events()[:2400]


@pytest.fixture(scope="session")
def day_alerts(day):
    return direct_alerts(day)


@pytest.fixture(scope="session")
def threshold_alerts(day):
    """For tests that start a process and don't depend on the method: this one starts seconds sooner."""
    return direct_alerts(day, Settings(method="threshold"))


@pytest.fixture(scope="session")
def whole_day(request):
    """A weekday on two of Geneva's routes or, on a clone without the real data, the simulated day."""
    try:
        shared_data = request.getfixturevalue("shared_data")
    except pytest.skip.Exception:
        return load_events()
    events = islice(read_events([shared_data / "geneva.csv.gz"], Settings())[0], 60_000)
    first_day = [event for event in events if event.service_date == "2012-10-01"]
    routes = sorted({event.route_id for event in first_day})[:2]
    return [event for event in first_day if event.route_id in routes]
