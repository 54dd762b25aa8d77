import _thread
import json
import signal

import numpy as np
import pandas as pd
import pytest

import softmesh
from softmesh import Example, Simulation

TRIANGLE = {
    "duration_s": 2,
    "node": [{"name": "a"}, {"name": "b"}, {"name": "c"}],
    "link": [
        {"between": ["a", "b"], "snr_db": 28},
        {"between": ("b", "c"), "snr_db": np.float32(28)},
        {"between": ["a", "c"], "snr_db": 3, "doppler_hz": None},
    ],
    "flow": [{"from": "a", "to": "c"}],
}
PAIR = {
    "duration_s": 1.2,
    "layout": {"kind": "line", "count": 2, "snr_db": 12.2},
    "flow": [{"from": "n1", "to": "n2", "bytes": 1500, "packets_per_s": "saturate"}],
}


def timeless(report):
    assert report.pop("wall_s") > 0
    return report


def test_a_file_a_dict_and_an_example_give_what_the_command_prints(command, tmp_path):
    (path := tmp_path / "chain.toml").write_text(Example("chain").text)
    expected = timeless(
        json.loads(command("sim", path, "--json", "--seed=7", "--set=mesh.rate=24"))
    )
    as_dict = {
        "duration_s": 5,
        "layout": {"kind": "line", "count": 4, "snr_db": 25},
        "flow": [{"from": "n1", "to": "n4", "packets_per_s": 200, "stop_s": 4.9}],
    }
    for scenario in path, str(path), as_dict, Example("chain"):
        assert timeless(softmesh.simulate(scenario, {"mesh.rate": 24}, seed=7)) == expected


def test_names_stay_text():
    name = 'a", \\ é\N{SNOWMAN}'
    rows = softmesh.sweep({**PAIR, "duration_s": 0.01, "flow": None}, {"mesh.id": [name, "6"]})
    assert [row["mesh.id"] for row in rows] == [name, "6"]
    assert softmesh.simulate({"node": [{"name": name}]})["nodes"][0]["name"] == name


def test_a_sweep_gives_the_commands_rows(command):
    flags = "--example chain --set duration_s=1.5 --set flow.stop_s=1.4 --json --seeds 2"
    flags += " --sweep mesh.rate=6,auto --sweep layout.snr_db=8,20 --counter acknowledged"
    expected = [json.loads(line) for line in command("sim", *flags.split()).splitlines()]
    rows = softmesh.sweep(
        Example("chain"),
        {"mesh.rate": [6, "auto"], "layout.snr_db": np.array([8, 20])},
        changes={"duration_s": 1.5, "flow.stop_s": 1.4},
        seeds=2,
        counters=["acknowledged"],
    )
    assert rows == expected
    assert pd.DataFrame(rows)["goodput_mbps"].dtype == float
    assert [row["seed"] for row in softmesh.sweep(PAIR, seeds=[9], each_seed=True)] == [9]


def test_steps_change_no_result():
    run = Simulation(TRIANGLE)
    run.run_until(0.5)
    events = list(run.events(until_s=1.5))
    assert run.now_s == 1.5 and [it.at_s for it in events] == sorted(it.at_s for it in events)
    delivered = [it for it in events if it.kind == "delivered"]
    assert len(delivered) == 50 and {(it.node, it.flow) for it in delivered} == {("c", 0)}
    assert any(it.kind == "transmitted" and b"softmesh" in it.psdu for it in events)
    run.run_until(0.1)
    run.run_until()
    assert timeless(run.finish()) == timeless(softmesh.simulate(TRIANGLE))
    with pytest.raises(ValueError, match="finished"):
        run.peers("a")


def test_a_script_cuts_links_and_reads_tables():
    run = Simulation(TRIANGLE, {"duration_s": 6})

    def next_hop():
        return {it["destination"]: it["next_hop"] for it in run.paths("a")}["c"]

    run.run_until(2)
    assert run.nodes == ["a", "b", "c"] and next_hop() == "b"
    assert sorted(peer["name"] for peer in run.peers("a")) == ["b", "c"]
    assert run.counters("a")["acknowledged"] >= 100
    run.cut("a", "b")
    lost = next(it for it in run.events("peer_down") if it.node == "a")
    assert (lost.other, lost.text, next_hop()) == ("b", "lost peer b: it fell silent", "c")
    run.restore("a", "b")
    run.stop("b")
    assert run.peers("b") == []
    run.start("b")
    assert next(run.events("peer_up")).at_s > lost.at_s
    assert run.finish()["simulated_s"] < 6


def test_a_metric_decides_the_path():
    def path(metric):
        return softmesh.simulate(TRIANGLE, metric=metric)["flows"][0]["path"]

    class Bottleneck(softmesh.Metric):
        def link(self, link):
            return 1000 / link.rate_mbps

        def extend(self, path, link):
            return max(path, link) + 1

    assert path(None) == path(Bottleneck()) == ["a", "b", "c"]
    assert path(lambda link: 1) == ["a", "c"]
    assert len(path(lambda link: 9 if {link.station, link.neighbour} == {"a", "c"} else 1)) == 3


def test_a_rate_control_decides_the_goodput():
    outcomes = []

    class Fixed(softmesh.RateControl):
        def select(self, length):
            return 12

        def report(self, outcome):
            outcomes.append((self.link.station, self.link.neighbour, outcome.rate_mbps))

    ours = softmesh.simulate(PAIR, rate_control=Fixed)["flows"][0]
    fixed = softmesh.simulate(PAIR, {"mesh.rate": 12})["flows"][0]
    assert ours["goodput_mbps"] == pytest.approx(fixed["goodput_mbps"], rel=0.03)
    assert outcomes.count(("n1", "n2", 12)) >= ours["delivered"] - 1 > 100
    assert softmesh.sweep(PAIR, rate_control=Fixed)[0]["delivered"] == ours["delivered"]


class Unheard(softmesh.RateControl):
    def select(self, length):
        return 7


@pytest.mark.parametrize("run", [softmesh.simulate, softmesh.sweep])
@pytest.mark.parametrize(
    "plugin, kind, cause",
    [
        ({"metric": lambda link: 1 / 0}, ZeroDivisionError, "division"),
        ({"metric": lambda link: "far"}, TypeError, "cost is a number"),
        ({"metric": lambda link: float("nan")}, ValueError, "0 or more"),
        ({"metric": 5}, TypeError, "metric is a function"),
        ({"rate_control": Unheard}, ValueError, "chose 7"),
        ({"rate_control": lambda link: None}, TypeError, "must make a RateControl"),
    ],
)
def test_what_a_plugin_raises_ends_the_run(run, plugin, kind, cause):
    with pytest.raises(kind, match=cause):
        run({**PAIR, "duration_s": 86_400}, **plugin)


@pytest.mark.parametrize("cost", [0, float("inf")])
def test_extreme_costs_are_no_fault(cost):
    assert softmesh.simulate(TRIANGLE, metric=lambda link: cost)["simulated_s"] == 2


def test_a_plugin_that_calls_its_own_simulation_does_not_hang():
    runs = []
    runs.append(Simulation(TRIANGLE, metric=lambda link: len(runs[0].peers("a")) if runs else 1))
    with pytest.raises(RuntimeError, match="at work"):
        runs[0].run_until()


def test_ctrl_c_leaves_a_simulation_that_can_go_on():
    armed = []

    def metric(link):
        if armed and armed.pop():
            _thread.interrupt_main(signal.SIGINT)
        return 1

    run = Simulation({**PAIR, "duration_s": 86_400}, metric=metric)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        armed.append(True)
        run.run_until()
    signal.signal(signal.SIGINT, previous)
    run.run_until(reached := run.now_s + 0.5)
    assert run.finish()["simulated_s"] == pytest.approx(reached)


@pytest.mark.parametrize(
    "work, kind, cause",
    [
        (lambda: softmesh.simulate("absent.toml"), FileNotFoundError, "absent.toml"),
        (lambda: softmesh.simulate({}), ValueError, "node"),
        (lambda: softmesh.simulate(5), TypeError, "a dict, a path"),
        (lambda: softmesh.simulate(Example("zebra")), ValueError, "only chain"),
        (lambda: softmesh.simulate({**PAIR, "mesh": {"rates": 6}}), ValueError, 'mean "rate"'),
        (lambda: softmesh.simulate({**PAIR, "mesh": {"id": b"a"}}), TypeError, "mesh.id"),
        (lambda: softmesh.simulate(PAIR, {"duration_s": float("nan")}), ValueError, "duration_s"),
        (lambda: softmesh.simulate(PAIR, seed=-1), ValueError, "seed"),
        (lambda: softmesh.sweep(PAIR, {"mesh.rate": [6, 7]}), ValueError, "not 7"),
        (lambda: softmesh.sweep(PAIR, {"mesh.rate": 6}), TypeError, "are a list"),
        (lambda: softmesh.sweep(PAIR, {"mesh.rate": []}), ValueError, "missing"),
        (lambda: softmesh.sweep(PAIR, seeds=0), ValueError, "count from 1"),
        (lambda: Simulation(PAIR).cut("n1", "n9"), ValueError, 'no node "n9"'),
        (lambda: Simulation(PAIR).cut("n1", "n1"), ValueError, "two different"),
        (lambda: Simulation(PAIR).run_until(-1), ValueError, "0 s or more"),
        (lambda: Simulation(PAIR).events("peer-up"), ValueError, "no kind"),
    ],
)
def test_bad_input_names_its_cause(work, kind, cause):
    with pytest.raises(kind, match=cause):
        work()


def test_a_scenarios_warning_is_raised_as_one():
    with pytest.warns(softmesh.SoftmeshWarning, match="event"):
        Simulation({**PAIR, "event": [{"at_s": 99, "stop": "n1"}]})
