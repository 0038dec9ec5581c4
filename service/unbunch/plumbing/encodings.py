"""Text in the encodings that editors and spreadsheets save."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_AS_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class Decoder:
    """Decodes a file a chunk at a time, with every kind of line end as a line feed.

    A byte-order mark decides the encoding, then `given`. Otherwise it is UTF-8, and a byte that can't be
    is taken as Windows-1252: that also reads a file that was joined from exports in both.
    """

    def __init__(self, start: bytes, given: str | None = None) -> None:
        self.encoding = _declared(start) or given or "utf-8"
        errors = "surrogateescape" if self.encoding == "utf-8" else "strict"
        self._decoder = codecs.getincrementaldecoder(self.encoding)(errors)
        self._held = ""

    def decode(self, data: bytes, final: bool) -> str:
        text = self._held + self._decoder.decode(data, final)
        if not text.isascii():
            text = text.replace("\ufeff", "")
            if _NOT_UTF8.search(text):
                self.encoding = "windows-1252"
                text = text.translate(_AS_WINDOWS_1252)
        # The line feed that goes with a closing carriage return may be in the next chunk.
        text, self._held = (text[:-1], "\r") if text.endswith("\r") and not final else (text, "")
        return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def decode(data: bytes) -> str:
    """A whole small file. What is not text comes out as something that no parser will take."""
    try:
        return Decoder(data).decode(data, final=True)
    except UnicodeError:
        return data.decode("latin-1")


def _declared(start: bytes) -> str | None:
    """What a byte-order mark says, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) >= 4 and start[:2].count(0) == 1 and start[:400].count(0) > len(start[:400]) / 3:
        return "utf-16-le" if start[0] else "utf-16-be"
    return None
