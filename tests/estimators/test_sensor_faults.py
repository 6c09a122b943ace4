import numpy as np
import pytest

from estimators.sensor_faults import DegradedSensor, SensorFaults


def sensor(**faults):
    return DegradedSensor(SensorFaults(**faults), np.random.SeedSequence(1))


def test_gain_and_offset_come_before_quantisation():
    degraded = sensor(gain_error=0.1, offset=0.3, resolution=0.5).read(np.array([0.0, 10.0, -4.0]))
    assert degraded.tolist() == [0.5, 11.5, -4.0]


def test_noise_has_the_asked_size_and_is_the_same_in_any_blocks():
    whole = sensor(noise=0.02).read(np.zeros(20_000))
    in_parts = sensor(noise=0.02)
    parts = [in_parts.read(np.zeros(size)) for size in (1, 7, 19_992)]
    assert whole.std() == pytest.approx(0.02, rel=0.02)
    assert np.array_equal(whole, np.concatenate(parts))
