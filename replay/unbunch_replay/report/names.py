"""Names of stops and directions, as a chart has room for them."""

import re
from collections.abc import Sequence

_STREET_END = re.compile(r"\s*[+&@/,]\s*(?=\S)| (at|-) ")
_WORD_END = re.compile(r"[\s-]+(?=\S)")
_MORE = "\N{HORIZONTAL ELLIPSIS}"


def stop_labels(names: Sequence[str], longest: int) -> list[str]:
    """A long name loses the start that it shares with others, such as the street that they are all on."""
    distinct = set(names)

    def sharers(start: str) -> int:
        return sum(other.startswith(start) for other in distinct)

    def label(name: str) -> str:
        streets = [found.end() for found in _STREET_END.finditer(name) if sharers(name[: found.end()]) > 1]
        words = [found.end() for found in _WORD_END.finditer(name) if sharers(name[: found.end()]) > 2]
        start = streets[0] if streets else max(words, default=0)
        if len(name) - start >= longest and sharers(name[: start + longest - 2]) > 1:
            start = len(name) - longest + 1
        rest = _MORE * bool(start) + name[start:]
        return rest if len(rest) <= longest else rest[: longest - 1] + _MORE

    return [name if len(name) <= longest else label(name) for name in names]
