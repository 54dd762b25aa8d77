"""Samples to frames and back."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, SupportsBytes, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._calls import call, to_flags
from ._frame import Frame
from ._options import ChannelModels, Decoding, Encoding, Path

if TYPE_CHECKING:
    from typing_extensions import Unpack

Psdu: TypeAlias = bytes | bytearray | memoryview | SupportsBytes | NDArray[np.uint8]

_BUFFERS = (bytes, bytearray, memoryview)
_PART_TYPES = {"f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4"}


def decode(
    samples: ArrayLike | Path | Sequence[Path],
    sample_rate: float | None = None,
    **options: Unpack[Decoding],
) -> list[Frame]:
    """Finds the frames in an array, or in a file of any kind that `softmesh decode` reads.

    The array is complex, or holds I and Q as two columns or as integers in turn. A contiguous one
    is read where it lies, so no other thread may change it meanwhile. `sample_rate` defaults to the
    file's, and else to the channel's width. `all=True` gives frames with a bad FCS too.

    Two antennas are a list of two arrays or files, or a complex array of two rows.
    """
    given: dict[str, Any] = {**options, "sample_rate": sample_rate}
    antennas, arrays = _antennas(samples), []
    if all(isinstance(it, (str, os.PathLike)) for it in antennas):
        names = list(map(os.fsdecode, antennas))
    else:
        names = ["the samples", "the second antenna"][: len(antennas)]
        raws = [_raw(it, options.get("format")) for it in antennas]
        arrays, given["format"] = [it[0] for it in raws], raws[0][1]
        if raws[-1][1] != given["format"]:
            raise TypeError("the samples of two antennas must have one type")
    flags = [*to_flags("decode", given), "--quiet", "--csi"]
    if arrays and not any(it.size for it in arrays):
        return []
    return list(map(Frame, call(lambda: _native.decode(flags, names, arrays))))


class Receiver:
    """Decodes a stream that comes in pieces. Any split gives the frames that `decode` gives.

    It takes the keywords of `decode`. The pieces are complex arrays, unless `format` names another
    type. `sample` counts from the start of the stream.
    """

    def __init__(self, sample_rate: float | None = None, **options: Unpack[Decoding]) -> None:
        if options.get("threads") not in (None, 1):
            raise ValueError("a Receiver has one thread")
        self._format = options.get("format")
        given = {**options, "sample_rate": sample_rate, "threads": 1}
        flags = [*to_flags("decode", given), "--quiet", "--csi"]
        self._native = call(lambda: (_native.Receiver(flags), []))

    def push(self, samples: ArrayLike) -> list[Frame]:
        """Takes the next samples, and gives the frames that have become complete."""
        raw, _ = _raw(samples if self._format else _complex64(samples), self._format)
        return list(map(Frame, call(lambda: self._native.push(raw))))

    def finish(self) -> list[Frame]:
        """Ends the stream, gives its last frames, and completes any files."""
        return list(map(Frame, call(lambda: self._native.push(None))))


def encode(
    frames: Iterable[Psdu] | Path,
    rate: float | None = None,
    *,
    output: Path | None = None,
    **options: Unpack[Encoding],
) -> NDArray[np.complex64]:
    """Turns frames into samples, through the channel models that the keywords name.

    `frames` are PSDUs, which are sent as given, or the path of a pcap or a hex file. `rate` is in
    Mb/s. Its default is 54 for PSDUs, and for a file as in `softmesh encode`. With `output`, the
    samples go to that file in its type or in `format`, and the array is empty.
    """
    given: dict[str, Any] = {**options, "rate": rate}
    name, psdus = "the frames", None
    if isinstance(frames, (str, os.PathLike)):
        name = os.fsdecode(frames)
        os.stat(name)
    else:
        psdus = _psdus(frames)
        if rate is None and given.get("mcs") is None and given.get("phy") in (None, "ofdm"):
            given["rate"] = _fastest_rate(given.get("bandwidth"))
    if output is None and options.get("format") not in (None, "cf32"):
        raise ValueError("format is for an output file: the array is always complex64")
    flags = to_flags("encode", given)
    if output is not None:
        flags.append(f"--output={os.fsdecode(output)}")
    return call(lambda: _native.encode(flags, name, psdus, output is not None))


def impair(
    samples: ArrayLike,
    sample_rate: float | None = None,
    *,
    bandwidth: float | None = None,
    taps: ArrayLike = (),
    **models: Unpack[ChannelModels],
) -> NDArray[np.complex64]:
    """Passes any samples through the channel models of `encode`, and returns a new array.

    `taps` is a fixed impulse response, one tap a sample. Noise and interference are set against
    `power_dbfs`, which defaults to the mean power of the samples that are not zero. Multipath is
    drawn once for the whole array.
    """
    signal, echoes = _complex64(samples), _complex64(taps)
    given: dict[str, Any] = {**models, "sample_rate": sample_rate, "bandwidth": bandwidth}
    if given.get("power_dbfs") is None and (count := np.count_nonzero(signal)):
        parts = signal.view(np.float32)
        energy = float(np.einsum("i,i", parts, parts, dtype=np.float64))
        if not math.isfinite(energy):
            raise ValueError("some samples are NaN or infinite")
        given["power_dbfs"] = 10 * math.log10(energy / count)
    flags = to_flags("encode", given, [*ChannelModels.__annotations__, "sample_rate", "bandwidth"])
    return call(lambda: _native.impair(flags, signal, echoes))


def _antennas(samples: Any) -> list[Any]:
    if isinstance(samples, np.ndarray):
        is_several = samples.ndim == 2 and samples.dtype.kind == "c"
    else:
        is_list = isinstance(samples, (list, tuple)) and len(samples) > 0
        is_several = is_list and isinstance(samples[0], (np.ndarray, str, os.PathLike))
    if is_several and not 1 <= len(samples) <= 2:
        raise ValueError(f"one or two antennas can be decoded, one in each row, not {len(samples)}")
    return list(samples) if is_several else [samples]


def _fastest_rate(bandwidth: object) -> float:
    return 27 if bandwidth in (10, 10e6) else 13.5 if bandwidth in (5, 5e6) else 54


def _complex64(samples: ArrayLike) -> NDArray[np.complex64]:
    array = np.asarray(samples)
    # A short list such as taps may well be real. An array that is has most likely lost its Q.
    kinds = "cfi" if isinstance(samples, (list, tuple)) else "c"
    if array.dtype.kind not in kinds:
        raise TypeError(f"samples are complex numbers, not {array.dtype}")
    if array.ndim != 1:
        raise ValueError(f"samples are an array of one dimension, not of shape {array.shape}")
    return np.require(array, np.complex64, ["C", "A"])


def _raw(samples: ArrayLike, format: str | None) -> tuple[NDArray[np.uint8], str]:
    """The bytes of `samples`, without a copy if they are contiguous, and their type."""
    if isinstance(samples, _BUFFERS):
        if format is None:
            raise TypeError('bytes tell no sample type: name one, as in format="ci16"')
        return np.frombuffer(samples, np.uint8), format
    array = np.asarray(samples)
    kind, is_pairs = array.dtype.kind, array.ndim == 2 and array.shape[1] == 2
    part = f"f{array.itemsize // 2}" if kind == "c" else f"{kind}{array.itemsize}"
    if part not in _PART_TYPES:
        raise TypeError(f"samples are an array of numbers or a path, not {array.dtype}")
    if array.ndim != 1 and (kind == "c" or not is_pairs):
        raise ValueError(f"samples are an array of one dimension, not of shape {array.shape}")
    if kind == "f" and not is_pairs and format is None:
        raise TypeError(
            f"samples are complex, not {array.dtype}; "
            "for I and Q in turn, pass samples.reshape(-1, 2)"
        )
    if format is None:
        order = "_be" if array.dtype.str[0] == ">" else ""
        format = f"c{part[0]}{8 * int(part[1:])}{order}"
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8), format


def _psdus(frames: Iterable[Psdu]) -> list[bytes]:
    if isinstance(frames, _BUFFERS) or not isinstance(frames, Iterable):
        raise TypeError(f"frames are a list of bytes or a path, not {type(frames).__name__}")
    psdus: list[bytes] = []
    for frame in frames:
        is_array = isinstance(frame, np.ndarray) and frame.dtype == np.uint8
        if not (isinstance(frame, _BUFFERS) or is_array or hasattr(frame, "__bytes__")):
            raise TypeError(f"frame {len(psdus) + 1} is {type(frame).__name__}, not bytes")
        psdus.append(bytes(frame))
    return psdus
