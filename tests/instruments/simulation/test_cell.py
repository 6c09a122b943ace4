"""The simulated cell's physics and sensors, against closed forms and published values."""

import math

import numpy as np
import pytest

from instruments import ConfigError
from instruments.simulation import PlantBlock
from tests.instruments.helpers import (
    EXACT,
    bench,
    capacitor,
    driven,
    eaton_module,
    run_async,
    started,
)


async def run_steps(sim, steps, *, block_s=None):
    """Each step is (current, voltage limit, duration). Returns the samples by column."""
    daq, blocks = await started(sim.daq()), []
    async with driven(sim, "bidirectional", protection=None) as unit:
        for current_a, limit_v, duration_s in steps:
            await unit.set(current_a, limit_v)
            await unit.on()
            for _ in range(round(duration_s / (block_s or duration_s))):
                blocks.append((await daq.read(block_s or duration_s)).columns())
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


async def simulate(steps, plant=None, *, block_s=None, start=3.5 / 4.2, base=EXACT, **settings):
    options = {"roles": ["bidirectional"], "initial_charge_fraction": start}
    with bench(plant, settings=base | settings, **options) as sim:
        return await run_steps(sim, steps, block_s=block_s)


@pytest.mark.parametrize("rate_hz", [1, 10, 200])
@run_async
async def test_the_eaton_module_matches_a_stiff_solver(rate_hz):
    at_24_3_v = (141.77 * 24.3 + 0.54 * 24.3**2) / 8165.48
    steps = [(86, 60, 40), (0, 60, 20), (-86, 0, 40), (0, 0, 20), (0, 0, 3600)]
    got = await simulate(steps, eaton_module(), start=at_24_3_v, rate_hz=rate_hz, slew_a_per_s=1e9)
    ends = np.cumsum([step[2] for step in steps]) * rate_hz - 1
    expected_v = [44.78522, 44.19448, 23.45784, 23.99481, 24.24255]
    assert got["voltage_v"][ends] == pytest.approx(expected_v, abs=2e-4)


def test_the_truth_is_scaled_on_the_settled_full_cell():
    def energy_j(volts):
        return 141.77 * volts**2 / 2 + 1.08 * volts**3 / 3

    assert energy_j(48.6) / 3600 == pytest.approx(57.987, abs=1e-3)
    assert bench(eaton_module()).truth == pytest.approx(
        {
            "charge_fraction_at_min": (141.77 * 24.3 + 0.54 * 24.3**2) / 8165.48,
            "energy_fraction_at_min": energy_j(24.3) / energy_j(48.6),
        },
        abs=1e-6,
    )


@run_async
async def test_the_true_fractions_follow_the_charge_that_the_samples_carry():
    got = await simulate([(3, 4.0, 30), (-2, 3.0, 70)], rate_hz=4, latency_s=0.25, slew_a_per_s=1)
    fraction = (350 + np.cumsum(got["current_a"]) / 4) / 420
    assert got["true_charge_fraction"] == pytest.approx(fraction, abs=1e-9)
    assert got["true_energy_fraction"] == pytest.approx(fraction**2, abs=1e-8)


@run_async
async def test_constant_current_crosses_over_to_constant_voltage():
    got = await simulate([(2, 3.62, 8)], rate_hz=1000)  # 3.6 V plus 20 mV after 5 s; RC is 1 s.
    assert got["current_a"][[4989, 5999, 6999]] == pytest.approx(
        [2, 2 / math.e, 2 / math.e**2], rel=2e-3
    )
    assert got["voltage_v"].max() == pytest.approx(3.62)


@run_async
async def test_without_remote_sense_the_leads_take_part_of_the_voltage():
    got = await simulate([(3, 3.56, 0.01)], remote_sense=False, lead_resistance_ohm=0.05)
    assert got["current_a"][0] == pytest.approx(0.06 / 0.06, rel=0.01)


@run_async
async def test_an_empty_cell_cannot_be_pulled_below_zero():
    got = await simulate([(-3, 0, 200)])
    assert 0 <= got["voltage_v"].min() < 1e-6


@run_async
async def test_a_command_takes_its_latency_and_then_slews():
    got = await simulate([(1, 4.2, 0.01)], rate_hz=1000, latency_s=0.003, slew_a_per_s=250)
    assert got["current_a"] == pytest.approx([0, 0, 0, 0.25, 0.5, 0.75, 1, 1, 1, 1])


@run_async
async def test_rc_pairs_relax_and_tables_follow_soc_and_direction():
    plant = capacitor(1e9, r0_ohm=[[0.04, 0.0], [0.0, 0.02]], blocks=(PlantBlock(0.05, 2.0),))
    got = await simulate([(1, 5, 2), (0, 5, 2), (-1, 0, 40)], plant, start=0.75)
    risen_v = 0.05 * (1 - 1 / math.e)
    expected_v = [0.015 + risen_v, risen_v / math.e, -0.01 - 0.05]
    assert got["voltage_v"][[199, 399, -1]] - 3.15 == pytest.approx(expected_v, abs=1e-6)


@run_async
async def test_hysteresis_stays_after_the_current_has_stopped():
    plant = capacitor(hysteresis_v=0.02, hysteresis_rate=21.0)
    got = await simulate([(1, 5, 10), (0, 5, 100)], plant)
    assert got["voltage_v"][-1] == pytest.approx(3.6 + 0.02 / 2, abs=1e-6)


@run_async
async def test_the_cell_heats_itself_and_its_resistance_follows():
    thermal = {"thermal_resistance_k_per_w": 100, "thermal_time_constant_s": 50}
    warm = await simulate([(3, 5, 50)], capacitor(1e9), **thermal)
    assert warm["temperature_c"][-1] == pytest.approx(25 + 9 * (1 - 1 / math.e), abs=1e-3)
    cold = await simulate(
        [(1, 5, 0.01)], capacitor(1e9, activation_k=3000), ambient_temperature_c=0
    )
    assert cold["voltage_v"][0] - 3.5 == pytest.approx(0.025117, abs=1e-5)


@run_async
async def test_sensors_have_the_noise_offset_gain_and_steps_that_were_asked_for():
    errors = {"current_noise_a": 0.02, "current_offset_a": 0.3, "current_gain_error": 0.05}
    got = await simulate([(2, 5, 100)], capacitor(1e9), voltage_resolution_v=0.25, **errors)
    assert got["current_a"].mean() == pytest.approx(2.4, abs=1e-3)
    assert got["current_a"].std() == pytest.approx(0.02, rel=0.03)
    assert set(got["voltage_v"]) == {3.5}


@run_async
async def test_samples_depend_on_the_seed_and_not_on_the_block_size():
    steps = [(2, 3.6, 10), (-3, 3.0, 10)]
    runs = [
        await simulate(steps, base={}, rate_hz=1000, seed=seed, block_s=block_s)
        for seed, block_s in [(1, None), (1, 0.008), (2, None)]
    ]
    assert all(np.array_equal(runs[0][name], runs[1][name]) for name in runs[0])
    assert not np.array_equal(runs[0]["voltage_v"], runs[2]["voltage_v"])


@pytest.mark.parametrize(
    "build",
    [
        lambda: capacitor(store_voltage_v=[5.0, 0.0]),
        lambda: bench(capacitor(r0_ohm=[1, 2, 3])),
        lambda: bench(initial_charge_fraction=50),
        lambda: bench(initial_charge_fraction=math.nan),
        lambda: bench(roles=["source"]),
        lambda: bench(clock="fast"),
        lambda: bench().inject("gremlins"),
    ],
)
def test_a_bench_that_makes_no_sense_is_refused(build):
    with pytest.raises(ConfigError):
        build()
