"""Packing and unpacking, with the one guard against what unpacks to too much."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from unbunch.errors import InputError

MAX_PACKING = 200
"""Real tables pack about 10 to 1. Checked only on what unpacks to more than `_SMALL_BYTES`."""
UNPACKING_ERRORS = (
    *(EOFError, NotImplementedError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile),
)

_SMALL_BYTES = 16 * 1024**2
_PACKERS = {b"\x1f\x8b": ("gzip", gzip.open), b"BZh": ("bzip2", bz2.open), b"\xfd7zXZ": ("xz", lzma.open)}


class TooLarge(InputError):
    pass


class Damaged(InputError):
    pass


def check_size(name: str, size_bytes: int, most_bytes: int, packed_bytes: int = 0) -> None:
    if size_bytes > most_bytes:
        most = f"{most_bytes // 1024**3} GiB" if most_bytes >= 1024**3 else f"{most_bytes // 1024**2} MiB"
        raise TooLarge(f"{name} holds more than {most}, the limit")
    if packed_bytes and size_bytes > max(_SMALL_BYTES, MAX_PACKING * packed_bytes):
        raise TooLarge(
            f"{name} unpacks to more than {MAX_PACKING} times its size, the limit. "
            "If it is sound, unpack it first."
        )


def packer_of(start: bytes) -> tuple[str, Any] | None:
    """The name of the packing that these first bytes show, and what opens it."""
    return next((packer for mark, packer in _PACKERS.items() if start.startswith(mark)), None)


def pack(data: bytes) -> bytes:
    """Gzip for the large values: any tool can open it, and its checksum shows damage."""
    return gzip.compress(data, 1, mtime=0)


def unpack(data: bytes, name: str = "it", most_bytes: int = 64 * 1024**2) -> bytes:
    """What is not packed comes back as it is."""
    if (packer := packer_of(data)) and len(data) <= most_bytes:
        try:
            data = packer[1](io.BytesIO(data)).read(most_bytes + 1)
        except (OSError, *UNPACKING_ERRORS):
            raise Damaged(f"{name} is cut short or damaged") from None
    check_size(name, len(data), most_bytes)
    return data


def open_zip(source: Path | IO[bytes], name: str, most_bytes: int) -> zipfile.ZipFile:
    """A zip within the limits. zipfile gives no more of a member than the size that it declares."""
    try:
        archive = zipfile.ZipFile(source)
    except ValueError as error:
        raise zipfile.BadZipFile(error) from None
    try:
        for members in (archive.filelist, *([member] for member in archive.filelist)):
            packed_bytes = max(sum(member.compress_size for member in members), 1)
            check_size(name, sum(member.file_size for member in members), most_bytes, packed_bytes)
        if any(member.flag_bits & 1 for member in archive.filelist):
            raise InputError(f"{name} has a password. Unpack it first.")
    except InputError:
        archive.close()
        raise
    return archive
