"""A decoded frame."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _native


class Frame:
    """A frame, with the fields of `softmesh decode --json` as attributes.

    A field that does not apply is `None`. `bytes(frame)` is its PSDU.
    """

    __slots__ = ("_fields", "_native")

    sample: int
    """Where the preamble starts, counted in the input's own samples."""
    rate_mbps: float
    length: int
    fcs_ok: bool
    psdu: bytes
    """The frame with its FCS."""
    snr_db: float
    """The frame's power over the noise power in the channel's width."""
    cfo_hz: float
    clock_offset_ppm: float
    evm_db: float
    power_dbfs: float
    phy: str
    """`"ofdm"`, `"dsss"`, `"ht"` or `"vht"`."""
    short_preamble: bool | None
    mcs: int | None
    streams: int | None
    bandwidth_mhz: int | None
    short_gi: bool | None
    ldpc: bool | None
    stbc: bool | None
    greenfield: bool | None
    subframe: int | None
    """Its place in an A-MPDU, from 0."""
    channel: int | None
    """The channel's number, where its frequency is known."""
    offset_hz: float | None
    """With several channels, how far this one lies above the centre."""
    csi: NDArray[np.complex64]
    """The channel's gain on each subcarrier, from -26 to 26 without 0. 802.11b has none."""
    csi_matrix: NDArray[np.complex64] | None
    """For 802.11n and ac, the gains by antenna, space-time stream and subcarrier."""

    def __init__(self, native: _native.Frame) -> None:
        self._native = native
        self._fields: dict[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        """All fields, as a row for pandas."""
        return dict(self._all())

    def __bytes__(self) -> bytes:
        return self.psdu

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Frame):
            return NotImplemented
        ours, theirs = self.to_dict(), other.to_dict()
        arrays = [np.array_equal(ours.pop(it), theirs.pop(it)) for it in ("csi", "csi_matrix")]
        return all(arrays) and ours == theirs

    def __hash__(self) -> int:
        return hash((self.sample, self.psdu))

    def __repr__(self) -> str:
        verdict = "" if self.fcs_ok else ", bad FCS"
        return (
            f"<Frame at sample {self.sample}: {self.length} bytes, {self.rate_mbps:g} Mb/s, "
            f"SNR {self.snr_db} dB{verdict}>"
        )

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._all()]

    def __getstate__(self) -> dict[str, Any]:
        return self._all()

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self._fields = fields

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name == "psdu" and self._fields is None:
                return self._native.psdu()
            if name.startswith("_") or name not in self._all():
                raise AttributeError(f"a Frame has no attribute {name!r}")
            return self._fields[name]

    def _all(self) -> dict[str, Any]:
        # Parsing takes longer than decoding a short frame, so it waits until a field is wanted.
        if self._fields is None:
            fields = dict.fromkeys(Frame.__annotations__) | json.loads(self._native.json())
            psdu = self._native.psdu()
            fields.update(psdu=psdu, length=len(psdu), csi=self._native.csi())
            if (matrix := self._native.csi_matrix()).size:
                streams = fields["streams"] * (2 if fields["stbc"] else 1)
                subcarriers = 114 if fields["bandwidth_mhz"] == 40 else 56
                fields["csi_matrix"] = matrix.reshape(-1, streams, subcarriers)
            fields["rate_mbps"] = float(fields["rate_mbps"])
            self._fields = fields
        return self._fields
