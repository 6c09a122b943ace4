"""Following every bench on a broker, for `cellbench watch`."""

import asyncio
import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import aiomqtt
import numpy as np
from pydantic import ValidationError

from bench.concurrency import until_one_ends
from bench.config.mqtt import MqttConfig
from bench.display.background import Background
from bench.display.status import Command, RunStatus
from bench.display.strict_json import encode
from bench.display.wording import listed
from bench.feed import Columns
from bench.mqtt import topics
from bench.mqtt.broker import Broker, Client
from bench.web.board import Board, CommandError

_SUBTOPICS = {"status": 1, "events": 1, "samples": 0, "estimates": 0}  # with their QoS
_MOST_RUNS, _MOST_ESTIMATORS, _LARGEST_PAYLOAD_BYTES = 100, 200, 4_000_000


@dataclass
class _Heard:
    prefix: str
    up_to_s: dict[type, float] = field(default_factory=dict)


class Watcher:
    """Keeps a board for each run on the broker. Anything it cannot read is counted."""

    def __init__(self, config: MqttConfig) -> None:
        self.boards: dict[str, Board] = {}
        self.trouble = "connecting"
        self.warning = ""
        self._heard: dict[str, _Heard] = {}
        self._ignored = 0
        self._broker = Broker(config)
        self._client: Client | None = None
        self.background = Background("mqtt-watch", self._run)

    def state(self) -> dict[str, Any]:
        link = {"url": self._broker.url, "trouble": self.trouble, "warning": self.warning}
        return {**link, "ignored": self._ignored}

    async def _run(self, closing: asyncio.Event) -> None:
        self._loop = asyncio.get_running_loop()

        async def converse(client: Client) -> None:
            wanted = {f"{topics.ROOT}/+/{leaf}": qos for leaf, qos in _SUBTOPICS.items()}
            refused = [x for x, qos in wanted.items() if not await client.listen_to(x, qos)]
            refusal = f"refused a subscription to {listed(refused)}"
            if f"{topics.ROOT}/+/status" in refused:  # Without it, no run can be shown.
                raise ConnectionError(f"it {refusal}; let this login read {topics.ROOT}/#")
            missing = f"The broker {refusal}, so that is not shown. Let this login read it."
            self.warning = missing if refused else ""
            self._set_link(client, "")
            await until_one_ends(self._receive(client), closing.wait())

        await self._broker.stay_connected(
            converse, closing, on_trouble=partial(self._set_link, None)
        )

    def _set_link(self, client: Client | None, trouble: str) -> None:
        self._client, self.trouble = client, trouble

    async def _receive(self, client: Client) -> None:
        async for message in client.messages:
            prefix, _, leaf = message.topic.value.rpartition("/")
            try:
                self._ignored += not self._read(prefix, leaf, message.payload)
            except ValidationError:
                self._ignored += 1

    def _read(self, prefix: str, leaf: str, payload: bytes) -> bool:
        if len(payload) > _LARGEST_PAYLOAD_BYTES:
            return False
        if leaf == "status" and not payload:  # Someone has cleared the retained status.
            self._forget_idle_runs(prefix)
            return True
        if leaf == "status":
            return self._read_status(prefix, RunStatus.model_validate_json(payload))
        if leaf == "events":
            event = topics.Event.model_validate_json(payload)
            if board := self.boards.get(event.run):
                board.add_events([dict(event)])
            return board is not None
        kind = topics.Samples if leaf == "samples" else topics.Estimates
        return self._read_rows(kind.model_validate_json(payload))

    def _read_status(self, prefix: str, status: RunStatus) -> bool:
        board = self.boards.get(status.run)
        if board and status.state == "lost":
            if not board.status.ended:
                board.status = board.status.ending("lost", status.cause)
        elif board and list(board.status.estimators) == list(status.estimators):
            board.status = status
        else:
            self._forget_idle_runs(prefix)
            if len(self.boards) >= _MOST_RUNS or len(status.estimators) > _MOST_ESTIMATORS:
                return False
            self._heard[status.run] = _Heard(prefix)
            self.boards[status.run] = Board(status, partial(self._send, prefix, status.run))
        return True

    def _forget_idle_runs(self, prefix: str) -> None:
        """A live one stays: two benches of one name should both be seen."""
        for run, board in list(self.boards.items()):
            idle = board.status.ended or board.status.state == "lost" or board.state()["stale"]
            if idle and self._heard[run].prefix == prefix:
                del self.boards[run], self._heard[run]

    def _read_rows(self, rows: topics.Rows) -> bool:
        heard = self._heard.get(rows.run)
        if heard is None or rows.time_s[0] < heard.up_to_s.get(type(rows), -math.inf):
            return False
        heard.up_to_s[type(rows)] = rows.time_s[-1]
        lists = {"time_s": rows.time_s, **rows.columns()}
        columns = {name: np.array(values, dtype=float) for name, values in lists.items()}
        if isinstance(rows, topics.Samples):
            self.boards[rows.run].add_samples(_side(columns, "low"), _side(columns, "high"))
        else:
            self.boards[rows.run].add_estimates(columns)
        return True

    async def _send(self, prefix: str, run: str, command: Command) -> None:
        """Called on the server's loop, while the client lives on this object's own."""
        if self._client is None:
            raise CommandError(f"The broker is out of reach: {self.trouble}.")
        payload = encode({"command": command, "run": run})
        sending = self._client.publish(f"{prefix}/command", payload, qos=1)
        try:
            await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(sending, self._loop))
        except aiomqtt.MqttError:
            raise CommandError("The broker did not take the command.") from None


def _side(columns: Columns, side: str) -> Columns:
    return {name.replace(f"_{side}_", "_"): values for name, values in columns.items()}
