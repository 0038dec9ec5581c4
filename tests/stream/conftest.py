from tests.support.broker import broker, kafka  # noqa: F401
