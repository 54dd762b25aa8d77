import os
import subprocess
import tempfile
import time

import pytest

import softmesh

A, B = "02:00:00:00:00:0a", "02:00:00:00:00:0b"


def until(holds):
    # The limit only keeps a broken test from hanging.
    for _ in range(1800):
        try:
            if holds():
                return
        except softmesh.NodeError:
            pass
        time.sleep(0.05)
    pytest.fail("it never came true")


@pytest.fixture
def folder(monkeypatch):
    # A socket's path must be short, and pytest's folders are not.
    with tempfile.TemporaryDirectory() as name:
        monkeypatch.setenv("XDG_RUNTIME_DIR", name)
        yield name


@pytest.fixture
def nodes(folder):
    """Two nodes on a frame link, each in a network of its own."""
    if subprocess.run(["unshare", "--net", "test", "-w", "/dev/net/tun"], check=False).returncode:
        assert os.environ.get("CI") != "true", "CI skips nothing"
        pytest.skip("network namespaces and TAP interfaces take root")
    processes = []
    for name, address, end in ("pya", A, "listen"), ("pyb", B, "connect"):
        with open(f"{folder}/{name}.toml", "w") as file:
            file.write(f"mesh.mda = true\nlink.{end} = 'air'\n")
            file.write(f"interface = {{ name = '{name}', address = '{address}' }}")
        line = ["unshare", "--net", os.environ["SOFTMESH"], "node", f"{name}.toml"]
        processes.append(subprocess.Popen(line, cwd=folder, stderr=subprocess.DEVNULL))
    try:
        until(lambda: softmesh.Node("pya").peers() and softmesh.Node("pyb").peers())
        yield softmesh.Node("pya"), softmesh.Node(socket=f"{folder}/softmesh/pyb.sock")
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_client_reads_and_changes_a_running_node(nodes):
    a, b = nodes
    assert (a.status()["address"], a.peers()[0]["address"]) == (A, B)
    assert a.counters()["mac"]["acknowledged"] > 0
    with pytest.raises(softmesh.NodeError, match="several nodes"):
        softmesh.Node()

    a.reserve(B, 50, bytes=200, category="vo")
    assert len(a.report()["reservations"]["demands"]) == 1
    until(lambda: a.paths())
    a.release(B, "vo")
    assert a.report()["reservations"]["demands"] == []
    a.switch_channel(40)
    until(lambda: b.status()["channel"] == 40)
    a.close(B)
    until(lambda: not b.peers())
    a.open(B)
    until(lambda: b.peers())
    b.set_power("light")
    assert b.status()["power"] == "light"

    for refused in a.revoke, a.reinstate:
        with pytest.raises(softmesh.NodeError, match="no key distributor"):
            refused(B)
    with pytest.raises(softmesh.NodeError, match="asleep"):
        a.set_power("asleep")
    with pytest.raises(ValueError, match="no MAC address"):
        a.close("b")


def test_a_missing_node_is_named(folder):
    with pytest.raises(softmesh.NodeError, match="no such node"):
        softmesh.Node("pyabsent")
    with pytest.raises(softmesh.NodeError, match="no node is running at"):
        softmesh.Node(socket=f"{folder}/absent.sock").report()
