"""Gzip for the large values: any tool can open it, and its checksum shows damage."""

import zlib

from unbunch.errors import InputError

_GZIP = 31
_MOST_BYTES = 64 * 2**20


def pack(data: bytes) -> bytes:
    return zlib.compress(data, level=1, wbits=_GZIP)


def unpack(packed: bytes) -> bytes:
    reader = zlib.decompressobj(wbits=_GZIP)
    try:
        data = reader.decompress(packed, _MOST_BYTES)
    except zlib.error:
        raise InputError("it is not gzip, or its checksum is wrong") from None
    if not reader.eof:
        raise InputError("it is cut short, or over 64 MiB unpacked")
    return data
