from tests.support.gtfs_server import agency  # noqa: F401
