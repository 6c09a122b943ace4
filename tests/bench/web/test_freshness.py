import pytest

from bench.web.freshness import Freshness


@pytest.fixture
def after(monkeypatch):
    """The freshness at `now_s` of samples that came as (wall time, sample time)."""

    def freshness_after(arrivals, now_s, *, real_time=True):
        clock_s = [0.0]
        monkeypatch.setattr("bench.web.freshness.monotonic", lambda: clock_s[0])
        freshness = Freshness(real_time=real_time)
        for clock_s[0], time_s in arrivals:
            freshness.note(time_s)
        clock_s[0] = now_s
        return freshness

    return freshness_after


@pytest.mark.parametrize(
    ("every_s", "silent_s", "stale"),
    [(0.1, 2, False), (0.1, 4, True), (10, 20, False), (10, 40, True)],
)
def test_data_is_stale_when_it_is_overdue_for_this_bench(after, every_s, silent_s, stale):
    arrivals = [(tick * every_s, tick * every_s) for tick in range(11)]
    assert after(arrivals, 10 * every_s + silent_s).stale is stale


def test_live_data_that_keeps_coming_but_falls_behind_is_stale(after):
    arrivals = [(tick / 10, tick / 20) for tick in range(201)]
    behind = after(arrivals, 20)
    assert (behind.stale, behind.age_s) == (True, pytest.approx(10, abs=0.1))
    assert not after([*arrivals, (20.1, 20.1)], 20.1).stale
    assert not after(arrivals, 20, real_time=False).stale


def test_a_week_on_a_slow_acquisition_clock_is_not_stale(after):
    arrivals = [(wall_s, wall_s * (1 - 100e-6)) for wall_s in range(0, 604_801, 100)]
    assert after(arrivals, 604_800).age_s < 0.001
