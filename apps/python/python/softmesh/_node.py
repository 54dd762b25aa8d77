"""A client for the control socket of a running `softmesh node`."""

from __future__ import annotations

import json
import os
import pathlib
import re
import socket
from typing import Any, Literal, TypeAlias

from ._options import Path

Category: TypeAlias = Literal["bk", "be", "vi", "vo"]


class NodeError(Exception):
    """The node cannot be reached, or refuses."""


class Node:
    """Asks a node what `softmesh ctl --json` shows, and changes what `ctl` can.

    It is the node of `interface`, the one at the control socket `socket`, or else the only one.
    Only the user who started a node may use it.
    """

    def __init__(
        self, interface: str | None = None, *, socket: Path | None = None, timeout_s: float = 15
    ) -> None:
        self.socket = pathlib.Path(socket) if socket is not None else _find(interface)
        self.timeout_s = timeout_s

    def report(self) -> dict[str, Any]:
        """The status and all tables, taken at one moment."""
        return self._ask("report")

    def status(self) -> dict[str, Any]:
        return dict(self.report()["status"])

    def peers(self) -> list[dict[str, Any]]:
        return list(self.report()["peers"])

    def paths(self) -> list[dict[str, Any]]:
        return list(self.report()["paths"])

    def counters(self) -> dict[str, dict[str, int]]:
        """By layer, then by name."""
        return dict(self.report()["counters"])

    def open(self, peer: str) -> None:
        """Opens a link to a neighbour, also one that was closed."""
        self._ask({"open": {"peer": _octets(peer)}})

    def close(self, peer: str) -> None:
        """Closes the link to a neighbour, and keeps it closed."""
        self._ask({"close": {"peer": _octets(peer)}})

    def reserve(
        self, destination: str, packets_per_s: float, bytes: int = 1500, category: Category = "be"
    ) -> None:
        """Keeps time reserved on every hop to a station."""
        traffic = {"destination": _octets(destination), "category": category}
        demand = {"traffic": traffic, "packets_per_s": packets_per_s, "bytes": bytes}
        self._ask({"time": {"reserve": demand}})

    def release(self, destination: str, category: Category = "be") -> None:
        """Gives reserved time back."""
        traffic = {"destination": _octets(destination), "category": category}
        self._ask({"time": {"release": traffic}})

    def switch_channel(self, number: int) -> None:
        """Takes the whole mesh to another channel."""
        self._ask({"time": {"channel": {"number": number}}})

    def set_power(self, mode: Literal["active", "light", "deep"]) -> None:
        self._ask({"time": {"power": {"mode": mode}}})

    def revoke(self, station: str) -> None:
        """Has a key distributor shut a station out."""
        self._ask({"revoke": {"station": _octets(station)}})

    def reinstate(self, station: str) -> None:
        self._ask({"reinstate": {"station": _octets(station)}})

    def __repr__(self) -> str:
        return f"Node(socket={str(self.socket)!r})"

    def _ask(self, request: object) -> dict[str, Any]:
        # numpy's numbers become plain ones.
        line = json.dumps(request, allow_nan=False, default=lambda it: it.item()) + "\n"
        try:
            with socket.socket(socket.AF_UNIX) as node:
                node.settimeout(self.timeout_s)
                node.connect(os.fspath(self.socket))
                node.sendall(line.encode())
                reply = json.loads(b"".join(iter(lambda: node.recv(1 << 16), b"")))
        except (FileNotFoundError, ConnectionRefusedError):
            raise NodeError(f"no node is running at {self.socket}") from None
        except (OSError, ValueError) as error:
            raise NodeError(f"{self.socket} gives no answer: {error}") from error
        match reply:
            case {"Ok": dict(report)}:
                return report
            case {"Err": str(cause)}:
                raise NodeError(cause)
        raise NodeError(f"what answers at {self.socket} is no softmesh node")


def _find(interface: str | None) -> pathlib.Path:
    homes = [os.environ.get("XDG_RUNTIME_DIR", ""), "/run"]
    folders = dict.fromkeys(pathlib.Path(it, "softmesh") for it in homes if os.path.isabs(it))
    found = [path for folder in folders for path in sorted(folder.glob("*.sock"))]
    found = [path for path in found if interface in (None, path.stem)]
    if not found:
        raise NodeError("no such node of yours is running; if it has a socket elsewhere, name that")
    if len(found) > 1 and interface is None:
        raise NodeError(f"several nodes are running: choose among {[it.stem for it in found]}")
    return found[0]


def _octets(address: str) -> list[int]:
    if not re.fullmatch(r"[0-9a-fA-F]{2}([:-][0-9a-fA-F]{2}){5}", address):
        raise ValueError(f"{address!r} is no MAC address such as 02:00:00:00:00:01")
    return [int(address[at : at + 2], 16) for at in range(0, 17, 3)]
