"""Keywords become the command's flags, and the flags in its messages become keywords again."""

import difflib
import functools
import os
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from . import _native

T = TypeVar("T")

# These say what the command prints, or are set by the package itself.
_NOT_KEYWORDS = {"json", "quiet", "csi", "output"}
_FLAG = re.compile(r"(?<![\w/.-])--([a-z][a-z-]*)(?: <[^>]*>)?")


class SoftmeshWarning(UserWarning):
    """Something was amiss, but the work went on."""


@functools.cache
def keywords(command: str) -> dict[str, str]:
    """The keywords of `decode` or `encode`, each with what it takes."""
    flags = _native.flags(command)
    return {flag.replace("-", "_"): takes for flag, takes in flags if flag not in _NOT_KEYWORDS}


def to_flags(
    command: str, options: Mapping[str, Any], allowed: Collection[str] | None = None
) -> list[str]:
    """The flags for `options`. One that is `None` is left out."""
    flags = []
    known = keywords(command) if allowed is None else allowed
    for name, value in options.items():
        if name not in known:
            close = difflib.get_close_matches(name, list(known), 1)
            hint = f"; did you mean {close[0]!r}?" if close else ""
            raise TypeError(f"unexpected keyword argument {name!r}{hint}")
        if value is None:
            continue
        flag, takes = "--" + name.replace("_", "-"), keywords(command)[name]
        if takes == "nothing":
            if not isinstance(value, (bool, np.bool_)):
                raise TypeError(f"{name} is True or False, not {value!r}")
            flags += [flag] if value else []
        elif takes == "values" and _is_list(value):
            flags += [f"{flag}={_text(item)}" for item in value]
        else:
            flags.append(f"{flag}={_text(value)}")
    return flags


def call(work: Callable[[], tuple[T, list[str]]]) -> T:
    """Does `work` on behalf of the user's call that called this."""
    try:
        result, messages = work()
    except ValueError as error:
        raise ValueError(_in_keywords(str(error))) from None
    warn(map(_in_keywords, messages), stacklevel=4)
    return result


def warn(messages: Iterable[str], stacklevel: int = 3) -> None:
    for message in messages:
        warnings.warn(message, SoftmeshWarning, stacklevel=stacklevel)


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, (str, bytes))


def _text(value: Any) -> str:
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, (np.generic, np.ndarray)):
        value = value.tolist()
    if isinstance(value, complex):
        return f"{value.real},{value.imag}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return ",".join(map(_text, value)) if _is_list(value) else str(value)


def _in_keywords(message: str) -> str:
    return _FLAG.sub(lambda flag: flag[1].replace("-", "_"), message)
