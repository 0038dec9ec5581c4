"""Files that one command writes and another starts from."""

import gzip
from contextlib import suppress
from pathlib import Path

_GZIP_MARK = b"\x1f\x8b"


def write_whole(path: Path, data: bytes) -> None:
    """Whoever reads meanwhile gets the old file or the new one, never a part. Raises OSError."""
    partial = path.with_name(path.name + ".part")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def packed_for(path: Path, data: bytes) -> bytes:
    """Gzipped if the name ends in .gz, and with the same bytes each time."""
    return gzip.compress(data, 6, mtime=0) if path.suffix == ".gz" else data


def read_unpacked(path: Path, limit_bytes: int) -> bytes | None:
    """None if it holds more than the limit. Raises OSError, or for damaged gzip EOFError or zlib.error."""
    if path.stat().st_size > limit_bytes:
        return None
    with path.open("rb") as file:
        is_packed = file.peek(2).startswith(_GZIP_MARK)
        data = (gzip.GzipFile(fileobj=file) if is_packed else file).read(limit_bytes + 1)
    return data if len(data) <= limit_bytes else None
