"""Ids that come from the data, so that a rerun gives the same ones."""

from hashlib import blake2b


def make_id(*parts: object) -> str:
    return blake2b(ascii(parts).encode(), digest_size=10).hexdigest()
