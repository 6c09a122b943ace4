from contextlib import contextmanager

import pytest

from bench.config.mqtt import MqttConfig
from bench.mqtt.publisher import MqttViewer
from bench.web.board import Window
from bench.workflows.watch import Watcher
from tests.bench.display.feed import feeding, started, wait_for
from tests.bench.mqtt.brokers import Broker, Peer

STATUS = {"run": "a", "bench": "rig", "state": "running", "step": "Rest"}
EXTREMES = ("voltage_low_v", "voltage_high_v", "current_low_a", "current_high_a")
SAMPLES = {"run": "a", "time_s": [5, 6], "temperature_c": [None, None]}
SAMPLES |= {name: [1, 2] for name in EXTREMES}


@contextmanager
def watching(broker):
    watcher = Watcher(MqttConfig(url=broker.url))
    try:
        wait_for(lambda: not watcher.trouble)
        yield watcher
        watcher.background.check()
    finally:
        watcher.background.close(timeout_s=5)


def states_of(watcher):
    return {run: board.status.state for run, board in dict(watcher.boards).items()}


def test_what_cannot_be_read_is_counted_and_changes_nothing(amqtt):
    unreadable = [
        ("status", "not JSON"),
        ("status", {**STATUS, "format_version": 2}),
        ("status", {**STATUS, "estimators": {"<b>": {}}}),
        ("events", {"run": "unknown", "kind": "trip", "message": ""}),
        ("samples", {**SAMPLES, "time_s": [7]}),
        ("samples", {**SAMPLES, "time_s": [8, 7]}),
        ("samples", {**SAMPLES, "time_s": [1, 2]}),
        ("estimates", {"run": "a", "time_s": [5], "soc": {"ekf": ["half"]}}),
    ]
    with Peer(amqtt) as peer, watching(amqtt) as watcher:
        peer.publish("cellbench/rig/status", {**STATUS, "added_by_a_later_version": 1})
        wait_for(lambda: watcher.boards)
        for leaf, payload in [("samples", SAMPLES), *unreadable]:
            peer.publish(f"cellbench/rig/{leaf}", payload)
        wait_for(lambda: watcher.state()["ignored"] == len(unreadable))
        assert states_of(watcher) == {"a": "running"}
        assert watcher.boards["a"].plots(Window())["range_s"] == [5, 6]


def test_a_lost_run_keeps_its_last_values_and_the_next_run_takes_its_place(amqtt):
    with Peer(amqtt) as peer, watching(amqtt) as watcher:
        peer.publish("cellbench/rig/status", STATUS)
        peer.publish("cellbench/rig/status", {"run": "a", "bench": "rig", "state": "lost"})
        wait_for(lambda: states_of(watcher) == {"a": "lost"})
        assert watcher.boards["a"].status.step == "Rest"
        peer.publish("cellbench/rig/status", {**STATUS, "run": "b"})
        wait_for(lambda: states_of(watcher) == {"b": "running"})


def test_two_live_benches_of_one_name_are_both_shown(amqtt, monkeypatch):
    monkeypatch.setattr("bench.web.freshness._STALE_AFTER_S", 3600)
    with Peer(amqtt) as peer, watching(amqtt) as watcher:
        for run in "abab":
            peer.publish("cellbench/rig/status", {**STATUS, "run": run})
        wait_for(lambda: states_of(watcher) == {"a": "running", "b": "running"})


def test_watching_goes_on_after_the_broker_restarts(broker):
    viewer = MqttViewer(broker.url)
    with watching(broker) as watcher, started(viewer), feeding(viewer):
        [board] = wait_for(lambda: list(watcher.boards.values()))
        with broker.dead():
            wait_for(lambda: watcher.trouble)
            seen_s = board.plots(Window())["range_s"][1]
        wait_for(lambda: board.plots(Window())["range_s"][1] > seen_s + 5)
        assert board.status.estimators["ekf"].soc == pytest.approx(0.51)


def test_a_refused_subscription_is_reported(tmp_path):
    with Broker("amqtt", tmp_path, refused="cellbench/+/status") as broker:
        watcher = Watcher(MqttConfig(url=broker.url))
        wait_for(lambda: "refused a subscription to cellbench/+/status" in watcher.trouble)
        watcher.background.close(timeout_s=5)


def test_runs_are_shown_with_a_warning_if_only_their_events_are_refused(tmp_path):
    with (
        Broker("amqtt", tmp_path, refused="cellbench/+/events") as broker,
        Peer(broker) as peer,
        watching(broker) as watcher,
    ):
        peer.publish("cellbench/rig/status", STATUS)
        wait_for(lambda: watcher.boards)
        assert "cellbench/+/events" in watcher.state()["warning"]
