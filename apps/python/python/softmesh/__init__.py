"""An IEEE 802.11s mesh station, from IQ samples up.

>>> import softmesh
>>> ack = bytes.fromhex("d4000000020000000001")
>>> samples = softmesh.encode([ack], rate=24, add_fcs=True, snr_db=20)
>>> [frame.rate_mbps for frame in softmesh.decode(samples)]
[24.0]

Keywords are the flags of the `softmesh` command, with underscores for dashes. Bad input raises
`ValueError`, `TypeError` or `OSError`, and the command's warnings come as `SoftmeshWarning`.
"""

from ._calls import SoftmeshWarning
from ._frame import Frame
from ._native import VERSION
from ._node import Node, NodeError
from ._phy import Receiver, decode, encode, impair
from ._plugins import Link, Metric, Outcome, RateControl, RateLink
from ._simulation import Event, Example, Simulation, simulate, sweep

__version__: str = VERSION

__all__ = [
    "Event",
    "Example",
    "Frame",
    "Link",
    "Metric",
    "Node",
    "NodeError",
    "Outcome",
    "RateControl",
    "RateLink",
    "Receiver",
    "Simulation",
    "SoftmeshWarning",
    "decode",
    "encode",
    "impair",
    "simulate",
    "sweep",
]
