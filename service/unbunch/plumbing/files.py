"""Reading and writing files, with a plain message when that fails."""

import gzip
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from unbunch.errors import InputError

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


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "it is a file, not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"can't write to {path}: {cause}") from None


def prepare_outputs(outputs: Iterable[Path], inputs: Iterable[Path | None] = ()) -> None:
    """Finds a wrong output path now, and not after the work."""
    taken = {given.resolve() for given in inputs if given}
    for path in outputs:
        if path.is_dir():
            raise InputError(f"can't write to {path}: it is a folder")
        if path.resolve() in taken:
            raise InputError(f"writing {path} would overwrite one of the input files, or the --config file")
        with writing(path.parent):
            path.parent.mkdir(parents=True, exist_ok=True)
