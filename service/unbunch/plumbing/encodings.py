"""Text in the encodings that editors and spreadsheets save."""

import codecs
import io
import re
from collections.abc import Callable, Iterator

from charset_normalizer import from_bytes

from unbunch.errors import InputError

UTF8_OR_1252 = "utf-8 or windows-1252"
"""Given as the encoding, it reads any byte that is not UTF-8 as Windows-1252, and so refuses nothing."""

_CHUNK_BYTES = 256 * 1024
_UTF8_SIGN = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|[\xe2\xef][\x80-\xbf]{2}")


def _as_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(UTF8_OR_1252, _as_1252)


def text_chunks(name: str, read: Callable[[int], bytes], given: str | None) -> Iterator[tuple[str, str]]:
    """Each chunk, with every kind of line end as a line feed, and the encoding as far as it is known."""
    encoding, decoder, data = None, None, b"start"
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    while data:
        data = read(_CHUNK_BYTES)
        # Half a character would rule out the right encoding.
        while data[-1:] >= b"\x80" and len(data) < _CHUNK_BYTES + 4096 and (more := read(4)):
            data += more
        if not decoder and (given or not data.isascii() or b"\0" in data[:4]):
            encoding = _encoding_of(name, data, given)
            codec, errors = ("utf-8", encoding) if encoding == UTF8_OR_1252 else (encoding, "strict")
            decoder = codecs.getincrementaldecoder(codec)(errors)
        try:
            text = decoder.decode(data, final=not data) if decoder else data.decode()
        except UnicodeError:
            raise _not_one_encoding(name) from None
        # Nearly any bytes pass for Windows-1252, and a part in UTF-8 would come out garbled.
        if encoding == "windows-1252" and _UTF8_SIGN.search(data):
            raise _not_one_encoding(name)
        yield line_ends.decode(text.replace("\ufeff", ""), final=not data), encoding or "utf-8"


def decode(name: str, data: bytes) -> str:
    return "".join(text for text, _ in text_chunks(name, io.BytesIO(data).read, None))


def _encoding_of(name: str, data: bytes, given: str | None) -> str:
    is_wide = b"\0" in data[:4] or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if given and not is_wide and (given == UTF8_OR_1252 or not data.startswith(codecs.BOM_UTF8)):
        return given
    # Offered all at once, it takes some Windows-1252 for UTF-16 and some UTF-8 for Windows-1252. Left to its
    # own threshold, it turns down tables that are mostly punctuation.
    for offered in [["utf_16", "utf_16_le", "utf_16_be", "utf_32"]] if is_wide else [["utf_8"], ["cp1252"]]:
        if match := from_bytes(data, cp_isolation=offered, threshold=100, preemptive_behaviour=False).best():
            return match.encoding.replace("_", "-").replace("cp", "windows-")
    raise _not_one_encoding(name)


def _not_one_encoding(name: str) -> InputError:
    return InputError(
        f"{name} is not text in one known encoding: it may be joined from files in two, or damaged. "
        "Save it as UTF-8, or name a table's encoding with --encoding."
    )
