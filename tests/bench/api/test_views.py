"""What results show in a notebook."""

import re

import numpy as np
import pandas as pd
import pytest

import bench
from estimators import Circuit, preset_cell, preset_names
from tests.bench.comparison.recordings import CELL, made_up
from tests.bench.reports.sessions import write_session

HOSTILE = "<img src=x onerror=alert(1)> $x$"


def text_of(view):
    return " ".join(re.sub("<[^>]*>", " ", view._repr_html_()).split())


def test_a_run_that_is_not_confirmed_off_or_tripped_says_so_first(tmp_path):
    ending = {"outcome": "tripped", "cause": f"Over-voltage {HOSTILE}", "cell_name": HOSTILE}
    folder = write_session(tmp_path / "a", {"ekf": 0.01}, outputs_off_confirmed=False, **ending)
    unsafe = bench.Result(folder)
    assert repr(unsafe).startswith("Result(OUTPUTS NOT CONFIRMED OFF: tripped")
    assert text_of(unsafe).startswith("OUTPUTS NOT CONFIRMED OFF")
    assert "<img" not in unsafe._repr_html_()
    title = unsafe.plot().layout.title
    assert title.subtitle.text.startswith("OUTPUTS NOT CONFIRMED OFF")
    assert not set("<$") & set(title.text)
    tripped = bench.Result(write_session(tmp_path / "b", {}, **ending))
    assert text_of(tripped).startswith("The run was stopped for safety Over-voltage &lt;img")


def test_a_plot_of_a_long_session_is_light_and_keeps_a_spike(tmp_path):
    def spike(samples, estimates):
        samples["voltage_v"][samples["time_s"] == 12_345.6] = 9.0

    result = bench.Result(write_session(tmp_path / "a", {"ekf": 0.01}, rows=300_000, change=spike))
    figure = result.plot()
    assert max(len(trace.x) for trace in figure.data) < 13_000
    assert np.nanmax(figure.data[0].y) == 9.0
    errors = [trace for trace in figure.data if trace.name == "ekf"][-1]
    assert errors.y == pytest.approx(1.0)
    assert "samples" not in vars(result)


def test_a_plot_that_cannot_be_drawn_says_why(tmp_path):
    result = bench.Result(write_session(tmp_path / "a", {}, rows=20))
    assert result.plot().data
    for what, words in (("errors", "an estimator"), ("cycles", "two complete"), ("x", "Choose")):
        with pytest.raises(bench.InputError, match=words):
            result.plot(what)


def test_fits_and_cycles_plot_and_show_users_text_as_text():
    frames = {HOSTILE: pd.DataFrame(made_up()[0])}
    fitted = bench.fit(frames, cell=CELL.model_copy(update={"name": HOSTILE}), model="0rc")
    measured, modelled = (trace.y for trace in fitted.plot().data[:2])
    assert [measured.min(), modelled.min()] == pytest.approx([7.3, 7.3], abs=0.02)
    assert np.mean(fitted.plot("ocv").data[-1].y[300:]) == pytest.approx(100, rel=0.03)
    assert fitted.plot("parameters").data
    counted = bench.cycles(frames)
    assert np.nanmedian(counted.plot().data[0].y) == pytest.approx(100 / 3.6, rel=0.01)
    for view in (fitted, counted):
        assert "<img" not in view._repr_html_() + view.plot().to_json()
        assert len(view._repr_html_()) < 6000
    assert repr(bench.read(frames[HOSTILE])) == "Recording('DataFrame', columns: 4, warnings: 0)"
    assert text_of(fitted).startswith("The model follows each recording within")
    assert all(len(repr(x)) < 250 for x in (fitted, fitted.fit, fitted.fit.tracks, counted))


@pytest.mark.parametrize("name", preset_names())
def test_a_cell_is_shown_in_a_line_or_two(name):
    cell = preset_cell(name)
    assert f"{cell.voltage_min_v:g} to {cell.voltage_max_v:g} V" in repr(cell)
    assert all(len(text) < 250 for text in (repr(cell), str(cell), repr(Circuit.from_cell(cell))))
