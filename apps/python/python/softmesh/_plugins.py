"""Parts of a station that can be written in Python: the metric and the rate control."""

from __future__ import annotations

import abc
import numbers
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

_MAX_COST = 2**32 - 1


class Link(NamedTuple):
    """What a station knows of the link to a neighbour."""

    station: str
    neighbour: str | None
    """`None` stands for an ideal link, whose cost must be the least of any."""
    rate_mbps: float
    error_rate: float
    """The share of 1,024-byte frames that are lost at that rate, not counting collisions."""
    snr_db: float


class Metric(abc.ABC):
    """What links and paths cost, in whole numbers. A function of a `Link` will do as well.

    One object serves all stations. Paths stay free of loops only if none gets better by growing.
    """

    @abc.abstractmethod
    def link(self, link: Link) -> float:
        """The cost of one link. It is rounded."""

    def initial(self) -> int:
        """The cost of a path without links."""
        return 0

    def extend(self, path: int, link: int) -> int:
        """The cost of a path with one more link."""
        return path + link

    def is_better(self, challenger: int, incumbent: int) -> bool:
        """Whether a path is worth a change: by default, if it is cheaper by a tenth."""
        return challenger + challenger // 10 < incumbent


class RateLink(NamedTuple):
    """The link that a rate control is made for."""

    station: str
    neighbour: str
    rates: tuple[float, ...]
    """The rates to choose from in Mb/s, slowest first."""
    seed: int
    """For random choices, so that a run can be repeated."""


class Outcome(NamedTuple):
    """What became of a frame, or of the frames of a burst."""

    at_s: float
    rate_mbps: float
    length: int
    delivered: float
    """The share of them that arrived."""
    is_retry: bool
    is_contended: bool
    """Others have lately used the medium, so a loss may be a collision."""


class RateControl(abc.ABC):
    """Chooses the rate on one link. Pass the class itself, or any function of a `RateLink`."""

    def __init__(self, link: RateLink) -> None:
        self.link = link

    @abc.abstractmethod
    def select(self, length: int) -> float:
        """One of `link.rates`. The frame may yet be put off, and the metric asks too."""

    def retry(self, rate_mbps: float, losses: int) -> float:
        """The rate for a frame that has been lost, given the selected one."""
        return rate_mbps

    def report(self, outcome: Outcome) -> None:
        """Takes the outcome of an attempt."""

    def hear(self, at_s: float, snr_db: float) -> None:
        """Takes note of a frame from the neighbour."""

    def error_rate(self, rate_mbps: float) -> float:
        """The share of 1,024-byte frames that would be lost, for the metric."""
        return 0.0

    def reset(self) -> None:
        """The peering has ended, so past losses may have had another cause than the channel."""


AnyMetric: TypeAlias = Metric | Callable[[Link], float]
RateControlFactory: TypeAlias = Callable[[RateLink], RateControl]


def adapt(metric: AnyMetric | None, factory: RateControlFactory | None) -> tuple[object, object]:
    """The objects that the compiled part calls."""
    if isinstance(metric, type) or not (
        metric is None or isinstance(metric, Metric) or callable(metric)
    ):
        raise TypeError(f"metric is a function or an instance of Metric, not {metric!r}")
    if factory is not None and not callable(factory):
        raise TypeError(f"rate_control is a subclass of RateControl or a function, not {factory!r}")

    def make(station: str, neighbour: str, rates: list[float], seed: int) -> _Rates:
        assert factory is not None
        link = RateLink(station, neighbour, tuple(rates), seed)
        return _Rates(factory(link), link.rates)

    return None if metric is None else _Costs(metric), None if factory is None else make


class _Function(Metric):
    def __init__(self, cost: Callable[[Link], float]) -> None:
        self._cost = cost

    def link(self, link: Link) -> float:
        return self._cost(link)


class _Costs:
    def __init__(self, metric: AnyMetric) -> None:
        self._metric = metric if isinstance(metric, Metric) else _Function(metric)

    def link(
        self, station: str, neighbour: str | None, mbps: float, errors: float, snr_db: float
    ) -> int:
        return _cost(self._metric.link(Link(station, neighbour, mbps, errors, snr_db)))

    def initial(self) -> int:
        return _cost(self._metric.initial())

    def extend(self, path: int, link: int) -> int:
        return _cost(self._metric.extend(path, link))

    def is_better(self, challenger: int, incumbent: int) -> bool:
        return bool(self._metric.is_better(challenger, incumbent))


def _cost(value: float) -> int:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"a metric's cost is a number, not {value!r}")
    if not value >= 0:
        raise ValueError(f"a metric's cost is 0 or more, not {value}")
    return round(min(float(value), _MAX_COST))


class _Rates:
    def __init__(self, control: RateControl, rates: tuple[float, ...]) -> None:
        if not isinstance(control, RateControl):
            raise TypeError(f"rate_control must make a RateControl, not {control!r}")
        self._control, self._rates = control, rates
        self.hear, self.reset = control.hear, control.reset

    def select(self, length: int) -> int:
        return self._index(self._control.select(length))

    def retry(self, mbps: float, losses: int) -> int:
        return self._index(self._control.retry(mbps, losses))

    def report(self, at_s: float, mbps: float, rest: tuple[int, float, bool, bool]) -> None:
        self._control.report(Outcome(at_s, mbps, *rest))

    def error_rate(self, mbps: float) -> float:
        share = self._control.error_rate(mbps)
        if not 0 <= share <= 1:
            raise ValueError(f"an error rate is 0 to 1, not {share}")
        return share

    def _index(self, mbps: float) -> int:
        if mbps not in self._rates:
            raise ValueError(f"the rate control chose {mbps!r}, which is not among {self._rates}")
        return self._rates.index(mbps)
