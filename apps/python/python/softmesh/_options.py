"""The keywords of `decode`, `encode` and `impair`, for type checkers and editors.

`softmesh help decode` and `softmesh help encode` describe each under the name of its flag.
"""

import os
from collections.abc import Sequence
from typing import TypeAlias, TypedDict

Path: TypeAlias = str | os.PathLike[str]


class Signal(TypedDict, total=False):
    format: str | None
    bandwidth: float | None
    clock: float | None
    offset: float | None
    channel: int | Sequence[int] | str | None
    frequency: float | None
    center_frequency: float | None


class Decoding(Signal, total=False):
    all: bool
    pcap: Path | None
    annotate: Path | None
    report: Path | None
    threads: int | None
    swap_iq: bool
    planar: bool
    skip_bytes: int | None
    stream: int | Sequence[int] | None
    recording: str | None


class ChannelModels(TypedDict, total=False):
    power_dbfs: float | None
    clock_offset_ppm: float | None
    delay_spread_ns: float | None
    doppler_hz: float | None
    vehicular: str | None
    cfo_hz: float | None
    phase_noise_hz: float | None
    snr_db: float | None
    spur: Sequence[tuple[float, float]] | None
    bluetooth_db: float | None
    bluetooth_offset_hz: float | None
    impulse_db: float | None
    impulses_per_s: float | None
    gain_step_db: float | None
    gain_steps_per_s: float | None
    filter_hz: float | None
    iq_gain_db: float | None
    iq_phase_degrees: float | None
    dc: complex | None
    clip: float | None
    bits: int | None
    seed: int | None


class Encoding(Signal, ChannelModels, total=False):
    sample_rate: float | None
    add_fcs: bool
    short_preamble: bool
    phy: str | None
    mcs: int | None
    short_gi: bool
    ldpc: bool
    greenfield: bool
    ampdu: int | None
    raw_psdu: bool
    group_id: int | None
    partial_aid: int | None
    scrambler_seed: int | None
    gap_us: float | None
