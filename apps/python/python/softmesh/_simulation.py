"""Simulations: whole, in sweeps, and step by step."""

from __future__ import annotations

import json
import math
import operator
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

from . import _native, _toml
from ._calls import warn
from ._options import Path
from ._plugins import AnyMetric, RateControlFactory, adapt

Kind: TypeAlias = Literal[
    "started",
    "stopped",
    "peer_up",
    "peer_down",
    "path_found",
    "path_lost",
    "station",
    "transmitted",
    "delivered",
]

_ADDRESS = re.compile(r"[0-9a-f]{2}(?::[0-9a-f]{2}){5}")


@dataclass(frozen=True)
class Example:
    """One of the scenarios that `softmesh examples` lists."""

    name: str

    @property
    def text(self) -> str:
        """The scenario in TOML."""
        return _native.example(self.name)


Scenario: TypeAlias = Mapping[str, Any] | Path | Example


@dataclass(frozen=True)
class Event:
    """Something that has happened at a node. Fields that its kind does not have are `None`."""

    at_s: float
    node: str
    kind: Kind
    """`station` is any report of a station that has no kind of its own."""
    text: str | None = None
    """What a station reports, in words."""
    other: str | None = None
    """The peer, or the path's destination."""
    psdu: bytes | None = None
    rate_mbps: float | None = None
    channel: int | None = None
    flow: int | None = None
    """A delivered packet's flow, counted from 0."""
    latency_ms: float | None = None


class Simulation:
    """A run that a script steps through, watches and steers. The steps change none of its results.

    `scenario` is a dict with the keys of the TOML file, the path of such a file, or an `Example`.
    `changes` sets keys in it, as in `{"mesh.rate": 54, "node.b.power": "light"}`. `metric` and
    `rate_control` take the place of every station's own; what they raise ends the run.
    """

    def __init__(
        self,
        scenario: Scenario,
        changes: Mapping[str, Any] | None = None,
        *,
        seed: int | None = None,
        metric: AnyMetric | None = None,
        rate_control: RateControlFactory | None = None,
    ) -> None:
        self._started = time.perf_counter()
        source = _source(scenario, changes, seed)
        self._native = _native.Simulation(source, adapt(metric, rate_control))
        self._names = {address: name for name, address in self._native.nodes}
        self._nodes = list(self._names.values())
        warn(self._native.warnings)

    @property
    def nodes(self) -> list[str]:
        """The nodes' names, in the scenario's order."""
        return list(self._nodes)

    @property
    def now_s(self) -> float:
        """The time that the run has reached."""
        return self._native.now_s()

    @property
    def duration_s(self) -> float:
        """The time at which it ends."""
        return self._native.duration_s

    def run_until(self, at_s: float = math.inf) -> None:
        """Runs until that time or the end, and skips the events up to then."""
        self._native.run_until(at_s)

    def events(self, *kinds: Kind, until_s: float = math.inf) -> Iterator[Event]:
        """Runs from one event of these kinds to the next. Without any, it stops at all."""
        for kind in kinds:
            if kind not in get_args(Kind):
                raise ValueError(f"there is no kind {kind!r}, only {', '.join(get_args(Kind))}")
        wanted = list(kinds or get_args(Kind))
        return map(self._event, iter(lambda: self._native.next_event(wanted, until_s), None))

    def peers(self, node: str) -> list[dict[str, Any]]:
        """Each peer's `name`, `metric`, `rate_mbps` and `snr_db`. A stopped node has none."""
        return [self._named(row) for row in self._table(node, "peers") or []]

    def paths(self, node: str) -> list[dict[str, Any]]:
        """Each path's `destination`, `next_hop`, `hops` and `metric`."""
        return [self._named(row) for row in self._table(node, "paths") or []]

    def counters(self, node: str) -> dict[str, int]:
        """The node's counters since it last started."""
        return self._table(node, "counters") or {}

    def cut(self, a: str, b: str) -> None:
        """Keeps two nodes from hearing each other."""
        self._native.set_link(a, b, False)

    def restore(self, a: str, b: str) -> None:
        """Undoes a cut."""
        self._native.set_link(a, b, True)

    def stop(self, node: str) -> None:
        """Silences a node, without a word to its peers."""
        self._native.set_node(node, False)

    def start(self, node: str) -> None:
        """Boots a node with no state, also if it is running."""
        self._native.set_node(node, True)

    def finish(self) -> dict[str, Any]:
        """Ends the run where it stands, and gives what `softmesh sim --json` prints."""
        report: dict[str, Any] = json.loads(self._native.finish())
        return {"wall_s": time.perf_counter() - self._started, **report}

    def _table(self, node: str, name: str) -> Any:
        return json.loads(self._native.table(node, name) or "null")

    def _named(self, row: dict[str, Any]) -> dict[str, Any]:
        def name(address: re.Match[str]) -> str:
            return self._names.get(address[0], address[0])

        return {k: _ADDRESS.sub(name, v) if isinstance(v, str) else v for k, v in row.items()}

    def _event(self, text: str) -> Event:
        fields = json.loads(text)
        psdu, node = fields.pop("psdu", None), self._nodes[fields.pop("node")]
        return Event(node=node, psdu=psdu and bytes.fromhex(psdu), **self._named(fields))


def simulate(
    scenario: Scenario,
    changes: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    metric: AnyMetric | None = None,
    rate_control: RateControlFactory | None = None,
) -> dict[str, Any]:
    """Runs a `Simulation` to its end, and gives what `softmesh sim --json` prints."""
    run = Simulation(scenario, changes, seed=seed, metric=metric, rate_control=rate_control)
    run.run_until()
    return run.finish()


def sweep(
    scenario: Scenario,
    values: Mapping[str, Iterable[Any]] | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    seeds: int | Iterable[int] | None = None,
    together: bool = False,
    each_seed: bool = False,
    each_flow: bool = False,
    counters: Iterable[str] = (),
    threads: int | None = None,
    metric: AnyMetric | None = None,
    rate_control: RateControlFactory | None = None,
) -> list[dict[str, Any]]:
    """Runs every combination of `values`, and gives rows that `pandas.DataFrame` takes.

    `values` is as in `{"mesh.rate": [6, 54]}`, and `seeds` a count or a list. The other keywords
    and the columns are those of `softmesh sim --sweep`. With a plug-in it takes one core.
    """
    if threads is not None and threads < 1:
        raise ValueError(f"threads is 1 or more, not {threads}")
    request = {
        "dimensions": [_dimension(key, items) for key, items in (values or {}).items()],
        "together": together,
        "seeds": None if seeds is None else _seeds(seeds),
        "each_seed": each_seed,
        "each_flow": each_flow,
        "counters": [counters] if isinstance(counters, str) else list(counters),
        "threads": threads,
    }
    source, plugins = _source(scenario, changes, None), adapt(metric, rate_control)
    text, messages = _native.sweep(source, plugins, request)
    warn(messages)
    headings, rows = json.loads(text)
    return [dict(zip(headings, row)) for row in rows]


def _source(
    scenario: Scenario, changes: Mapping[str, Any] | None, seed: int | None
) -> tuple[str | None, str | None, list[tuple[str, str]]]:
    path, example = None, None
    settings = [*(changes or {}).items(), ("seed", seed)]
    if isinstance(scenario, Example):
        example = scenario.name
    elif isinstance(scenario, Mapping):
        settings = [*scenario.items(), *settings]
    elif isinstance(scenario, (str, os.PathLike)):
        path = os.fsdecode(scenario)
        os.stat(path)
    else:
        raise TypeError(
            f"a scenario is a dict, a path or an Example, not {type(scenario).__name__}"
        )
    return path, example, [(str(k), _toml.value(v, k)) for k, v in settings if v is not None]


def _dimension(key: str, items: Iterable[Any]) -> str:
    if isinstance(items, str) or not isinstance(items, Iterable):
        raise TypeError(f"the values of {key} are a list, not {type(items).__name__}")
    return f"{key}=" + ",".join(_toml.value(item, key) for item in items)


def _seeds(seeds: int | Iterable[int]) -> str:
    if not isinstance(seeds, Iterable):
        return str(operator.index(seeds))
    listed = [str(operator.index(seed)) for seed in seeds]
    # One number alone would be a count.
    return f"{listed[0]}..{listed[0]}" if len(listed) == 1 else ",".join(listed)
