import pytest

import bench


def test_a_strings_capacity_is_what_its_weakest_cell_holds(tmp_path):
    ratings = {"name": "3S", "kind": "lithium", "chemistry": "nmc", "series": 3, "capacity_ah": 2}
    ratings |= {"voltage_min_v": 9, "voltage_max_v": 12.6, "current_max_a": 2}
    cells = {"capacity_scales": [1, 1, 0.9], "soc_offsets": [0, 0, 0], "spread": 0}
    steps = [
        "Charge at 0.4 A until any cell 4.2 V",
        "Rest for 30 min",
        "Discharge at 0.4 A until any cell 3 V",
    ]
    run = bench.run(
        steps,
        bench={"simulation": {"rate_hz": 0.1, "cells": cells}},
        cell=ratings,
        out=tmp_path / "run",
        speed="max",
        estimators=(),
        report=False,
    )
    fit = bench.fit(run, cell=ratings, model="1rc", dependence="constant")
    assert fit.cell.model.full_charge_c / 3600 == pytest.approx(0.9 * 2, rel=0.02)
    assert (fit.cell.voltage_min_v, fit.cell.voltage_max_v) == (9, 12.6)
    assert any("as it is balanced now" in warning for warning in fit.as_json()["warnings"])
