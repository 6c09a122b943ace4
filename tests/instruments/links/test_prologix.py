"""Two GPIB instruments behind one Prologix adapter."""

import asyncio
import contextlib
import sys

import pytest

from instruments import InstrumentError
from instruments.simulation.server import Session, take_lines
from tests.instruments.helpers import PROTECTION, run_async, switch_on, until
from tests.instruments.stand_ins import on_pty, on_socket
from tests.instruments.wire import stand_in, unit_at


class Adapter(Session):
    """Keeps each instrument's reply until ++read asks for it, as the bus does."""

    def __init__(self):
        self.instruments = {5: stand_in("generic"), 7: stand_in("bk-8600")}
        self.lines = []
        self._address = None
        self._waiting = {}

    def respond(self, received):
        sent = b""
        for line in take_lines(received):
            self.lines.append(line)
            if line.startswith("++addr "):
                self._address = int(line[7:])
            elif line == "++read eoi":
                reply = self._waiting.pop(self._address, None)
                sent += b"" if reply is None else f"{reply}\n".encode()
            elif not line.startswith("++"):
                instrument = self.instruments[self._address]
                self._waiting[self._address] = instrument.answer(line.replace("\x1b", ""))
        return sent


@contextlib.asynccontextmanager
async def gpib_bench(adapter_resource, **changes):
    options = {"prologix": adapter_resource} | changes
    async with (
        unit_at("GPIB0::5::INSTR", "generic", **options) as supply,
        unit_at("GPIB0::7::INSTR", "bk-8600", **options) as load,
    ):
        yield supply, load


@run_async
async def test_the_adapter_is_set_up_and_plus_signs_are_escaped():
    adapter = Adapter()
    with on_socket(adapter) as service:
        async with gpib_bench(service.resource) as (supply, _):
            await supply.set(1.0, 1e9)
    assert adapter.lines[:12] == [
        "++savecfg 0",
        "++mode 1",
        "++auto 0",
        "++read_tmo_ms 3000",
        "++eos 3",
        "++eoi 1",
        "++eot_enable 0",
        "++addr 5",
        "VOLT 1e\x1b+09",
        "++addr 5",
        "CURR 1",
        "++addr 5",
    ]
    assert adapter.lines[-2:] == ["*OPC?", "++read eoi"]


@run_async
async def test_two_instruments_share_the_adapters_one_connection():
    adapter = Adapter()
    adapter.instruments[7].replies["MEAS:VOLT?"] = "3.6"
    with on_socket(adapter, single_client=True) as service:
        async with gpib_bench(service.resource) as (supply, load):
            await asyncio.gather(supply.prepare(PROTECTION), load.prepare(PROTECTION))
            calls = [unit.measure() for _ in range(50) for unit in (supply, load)]
            assert await asyncio.gather(*calls) == [(3.7, 1.25), (3.6, -1.25)] * 50
        await until(lambda: not service.clients)


@run_async
async def test_off_does_not_wait_for_a_neighbour_that_holds_the_bus():
    adapter = Adapter()
    with on_socket(adapter, single_client=True) as service:
        async with gpib_bench(service.resource, timeout_s=60) as (supply, load):
            await switch_on(load, -1.0, 0)
            adapter.instruments[5].replies["MEAS:VOLT?"] = None
            stuck = asyncio.create_task(supply.measure())
            await until(lambda: "MEAS:VOLT?" in adapter.lines)
            off = asyncio.create_task(load.off())
            await until(lambda: not adapter.instruments[7].on)
            assert not stuck.done()
            stuck.cancel()
            off.cancel()


@run_async
async def test_an_adapter_that_hangs_up_is_a_fault_and_off_reconnects():
    adapter = Adapter()
    with on_socket(adapter, single_client=True) as service:
        async with gpib_bench(service.resource) as (supply, load):
            await switch_on(load, -1.0, 0)
            await supply.identify()
            service.drop_clients()
            with pytest.raises(InstrumentError, match="dropped the connection"):
                await supply.poll()
            assert await asyncio.gather(supply.off(), load.off()) == [True, True]
    assert not adapter.instruments[7].on


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
@run_async
async def test_the_usb_adapter_works_as_a_serial_port():
    with on_pty(Adapter()) as (resource, _):
        async with gpib_bench(resource) as (supply, load):
            assert await supply.measure() == (3.7, 1.25)
            assert await load.measure() == (3.7, -1.25)
