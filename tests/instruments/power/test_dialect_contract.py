"""What every dialect must do to a simulated cell, in every role that it has."""

import contextlib
from types import SimpleNamespace

import pytest

from instruments import (
    InstrumentError,
    PowerUnit,
    UnitConfig,
    shipped_dialect,
)
from instruments.simulation import Fault, SimulationConfig, injection
from instruments.simulation.rig import Rig
from tests.instruments.helpers import (
    EXACT,
    PATIENT_S,
    PROTECTION,
    capacitor,
    run_async,
    switch_on,
    without_pauses,
)
from tests.instruments.power.dialect_simulator import DialectSession
from tests.instruments.stand_ins import on_socket
from tests.instruments.wire import LINE_DIALECTS, SCRIPTS

SETPOINTS = {
    "supply": [(1.5, 4.2)],
    "load": [(-2.5, 3.0)],
    "bidirectional": [(1.5, 4.2), (-2.5, 3)],
}


@contextlib.asynccontextmanager
async def simulated(name, role):
    dialect, replies = without_pauses(name), SCRIPTS[name]["replies"]
    rig = Rig(capacitor(), SimulationConfig(**EXACT), 3.5 / 4.2, [role], virtual=True)
    identity = replies.get("*IDN?") or replies["IDN?"]
    session = DialectSession(rig, role, dialect, dialect.default_channel, identity)
    with on_socket(session, single_client=True, lock=rig.lock) as service:
        config = UnitConfig(
            driver=name, resource=service.resource, voltage_max_v=20, timeout_s=PATIENT_S
        )
        unit = PowerUnit(role, config, dialect)

        async def current_a(duration_s=0.1):
            await unit.identify()  # Its reply shows that all before it has arrived.
            with rig.lock:
                rig.advance(round(duration_s * rig.config.rate_hz))
                return float(rig.plant.cell["current_a"])

        try:
            yield SimpleNamespace(
                unit=unit, rig=rig, panel=rig.units[role], service=service, current_a=current_a
            )
        finally:
            await unit.close()


@pytest.mark.parametrize(
    ("name", "role"),
    [(name, role) for name in LINE_DIALECTS for role in shipped_dialect(name).roles],
)
@run_async
async def test_dialect_keeps_the_contract(name, role):
    async with simulated(name, role) as bench:
        await it_is_left_off_by_preparing(bench)
        await it_drives_and_measures_with_the_right_sign(bench)
        await it_switches_off_over_a_broken_link(bench)
        await it_holds_the_voltage_ceiling(bench)
        await it_notices_its_own_trip(bench)
        await it_can_be_switched_off_by_a_new_client(bench)


async def it_is_left_off_by_preparing(bench):
    with bench.rig.lock:
        bench.panel.panel.on = True
        bench.rig.commit(bench.panel)
    assert bench.panel.conducting
    await bench.unit.prepare(PROTECTION)
    assert not bench.panel.conducting
    assert bench.panel.panel.watchdog_armed == bool(bench.unit.watchdog_s)


async def it_drives_and_measures_with_the_right_sign(bench):
    for current_a, limit_v in SETPOINTS[bench.unit.role]:
        await switch_on(bench.unit, current_a, limit_v)
        assert await bench.current_a() == current_a
        await bench.unit.poll()
        if bench.unit.dialect.for_role(bench.unit.role).measure:
            expected = (3.5 + 0.01 * current_a, current_a)
            assert await bench.unit.measure() == pytest.approx(expected, abs=0.005)


async def it_switches_off_over_a_broken_link(bench):
    with bench.rig.lock:
        bench.service.drop_clients()
        bench.panel.faults.add(Fault.GARBAGE)
    await bench.unit.off()
    assert await bench.current_a() == 0


async def it_holds_the_voltage_ceiling(bench):
    if bench.unit.role != "load":
        await switch_on(bench.unit, 1.5, 3.6)
        assert 0 <= await bench.current_a(60) < 1e-3
        assert bench.rig.plant.cell["terminal_v"] == pytest.approx(3.6)


async def it_notices_its_own_trip(bench):
    await switch_on(bench.unit, *SETPOINTS[bench.unit.role][0])
    if await bench.unit.is_on() is not None:
        with bench.rig.lock:
            injection.begin(bench.rig, Fault.OWN_TRIP, None, "voltage_v", None)
        with pytest.raises(InstrumentError, match="its own protection"):
            await bench.unit.poll()
        bench.panel.tripped = 0


async def it_can_be_switched_off_by_a_new_client(bench):
    await bench.unit.on()
    await bench.unit.close()
    other = PowerUnit(bench.unit.role, bench.unit.config, bench.unit.dialect)
    await other.off()
    await other.release()
    await other.close()
    assert not bench.panel.conducting
    assert not bench.panel.panel.watchdog_armed
