"""The examples, and the code on the manual's page. The one for GNU Radio has a script of its own."""

import pathlib
import re
import runpy

import pytest

FOLDER = pathlib.Path(__file__).parents[1]


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setenv("MPLBACKEND", "agg")
        monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
        variables = runpy.run_path(str(FOLDER / "examples" / name))
        if "plt" in variables:
            variables["plt"].close()
        return variables, capsys.readouterr().out

    return run


def test_csi_over_time(example, vectors, tmp_path):
    assert example("csi_over_time.py")[0]["gain_db"].shape == (200, 52)
    assert example("csi_over_time.py", vectors / "24-multipath.sigmf-meta")[1].startswith(
        "3 frames"
    )
    assert (tmp_path / "csi.png").exists()


def test_error_rate(example):
    lost = example("error_rate.py")[0]["lost"]
    assert lost[0] > 0.3 and lost[-1] < 0.1


def test_two_metrics(example):
    tables = example("two_metrics.py")[0]["tables"]
    airtime, hops = (tables[name].loc[2] for name in ("airtime", "hop count"))
    assert (airtime["hops"], hops["hops"]) == (2, 1)
    assert airtime["goodput_mbps"] > hops["goodput_mbps"]


def test_the_manuals_code_runs(monkeypatch):
    monkeypatch.chdir(FOLDER.parents[1])
    blocks = re.findall(
        r"```python\n(.*?)```", pathlib.Path("docs/python.md").read_text(), re.DOTALL
    )
    offline, variables = [block for block in blocks if "Node(" not in block], {}
    assert len(offline) >= 3
    for block in offline:
        exec(block, variables)  # noqa: S102
