"""Python's values as TOML."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np


def value(item: Any, key: str) -> str:
    """`item` on one line. A table leaves out what is `None`. Errors name `key`."""
    if isinstance(item, (np.generic, np.ndarray)):
        item = item.tolist()
    if isinstance(item, bool):
        return str(item).lower()
    if isinstance(item, (int, float)):
        return repr(item)
    if isinstance(item, complex):
        return f"[{item.real!r}, {item.imag!r}]"
    if isinstance(item, (str, os.PathLike)):
        return _string(os.fsdecode(item))
    if isinstance(item, Mapping):
        pairs = ((str(name), inner) for name, inner in item.items() if inner is not None)
        return "{" + ", ".join(f"{_string(k)} = {value(v, f'{key}.{k}')}" for k, v in pairs) + "}"
    # A set has no order, so a run would not repeat.
    if isinstance(item, Iterable) and not isinstance(item, (bytes, bytearray, set, frozenset)):
        return "[" + ", ".join(value(inner, key) for inner in item) + "]"
    raise TypeError(f"{key}: a scenario cannot hold a {type(item).__name__}")


def _string(text: str) -> str:
    # A bare quote is the only one, so that a sweep can tell where a value ends.
    escaped = (f"\\u{ord(c):04x}" if c in '"\\\x7f' or c < " " else c for c in text)
    return '"' + "".join(escaped) + '"'
