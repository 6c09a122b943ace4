"""A stand-in for BMS firmware: it counts charge from cellbench's samples and answers with its SoC.

Start it, then start a run with `--mqtt mqtt://HOST:PORT --external bms`.
"""

import argparse
import json
import os
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion


class ChargeCounter:
    def __init__(self, capacity_ah: float, initial_soc: float) -> None:
        self.capacity_c = 3600 * capacity_ah
        self.soc = initial_soc
        self.time_s: float | None = None

    def update(self, time_s: float, current_a: float | None) -> None:
        # A row's current is the mean since the row before. Positive charges; null is unmeasured.
        if self.time_s is not None and current_a is not None:
            self.soc += current_a * (time_s - self.time_s) / self.capacity_c
        self.time_s = time_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=1883)
    parser.add_argument("--bench", default="sim", help="the bench's name, as in its topics")
    parser.add_argument("--label", default="bms", help="as given to --external")
    parser.add_argument("--capacity-ah", type=float, required=True)
    parser.add_argument("--initial-soc", type=float, default=0.5)
    options = parser.parse_args()
    prefix = f"cellbench/{options.bench}"
    counters: dict[str, ChargeCounter] = {}

    def subscribe(client: Client, *_: Any) -> None:
        client.subscribe(f"{prefix}/samples")

    def answer(client: Client, _: Any, message: MQTTMessage) -> None:
        samples = json.loads(message.payload)
        fresh = ChargeCounter(options.capacity_ah, options.initial_soc)
        counter = counters.setdefault(samples["run"], fresh)
        for time_s, current_a in zip(samples["time_s"], samples["current_a"], strict=True):
            counter.update(time_s, current_a)
        estimate = {"time_s": counter.time_s, "soc": counter.soc}
        client.publish(f"{prefix}/external/{options.label}", json.dumps(estimate))

    client = Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set(
        os.environ.get("CELLBENCH_MQTT_USERNAME"), os.environ.get("CELLBENCH_MQTT_PASSWORD")
    )
    client.on_connect = subscribe
    client.on_subscribe = lambda *_: print(f"Listening to {prefix}/samples", flush=True)
    client.on_message = answer
    client.connect(options.host, options.port)
    client.loop_forever()


if __name__ == "__main__":
    main()
