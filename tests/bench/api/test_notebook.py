"""The example notebook in a real kernel, and then an interrupt of that kernel."""

import threading
from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

import bench

EXAMPLE = Path(__file__).parents[3] / "examples" / "notebook.ipynb"
CHECKS = """
import math
class Broken(Observer):
    def __init__(self, cell): pass
    def start(self, soc): 1 / 0

broken = bench.replay(frame, cell=fitted, estimators=Broken, report=False)
assert "division by zero (start, line 4)" in broken.scores.message["Broken"]
assert test.outcome == "completed"
assert math.isclose(fitted.fit.headline["capacitance_f"], 85, rel_tol=0.02)
assert compared.scores.rmse["Observer"] < compared.scores.rmse["coulomb"] / 3
assert "self.circuit.step(" in compared.session.text("estimator-Observer.py.txt")
"""
LIVE_RUN = """
class Steady:
    def __init__(self, cell): pass
    def step(self, now):
        if now.current_a < -0.05:
            open("flowing", "w").close()
        return -0.1

slow = partial(Steady, deadline_s=30)
bench.run(["Control every 1 s for 5 min"], bench="sim", cell=ratings, out="live", controller=slow,
          estimators=(), report=False, speed=2)
raise SystemExit("The cell went on after the interrupt.")
"""


def test_the_example_runs_and_an_interrupt_leaves_the_outputs_off(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    notebook = nbformat.read(EXAMPLE, as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    live = nbformat.v4.new_code_cell(LIVE_RUN, metadata={"tags": ["raises-exception"]})
    notebook.cells += [nbformat.v4.new_code_cell(CHECKS), live]
    client = NotebookClient(notebook, timeout=280, resources={"metadata": {"path": tmp_path}})
    ended = threading.Event()

    def interrupt():
        while not ended.wait(0.1):
            if (tmp_path / "flowing").exists():
                client.km.interrupt_kernel()
                return

    client.km = KernelManager()
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        client.execute(cleanup_kc=True)
    finally:
        ended.set()
    shown = [
        kind
        for cell in notebook.cells
        for x in cell.get("outputs", ())
        for kind in x.get("data", ())
    ]
    assert shown.count("application/vnd.plotly.v1+json") == 3
    assert live.outputs[-1]["ename"] == "Interrupted"
    result = bench.Result(tmp_path / "live")
    assert (result.outcome, result.session.manifest["outputs_off_confirmed"]) == (
        "interrupted",
        True,
    )
    assert result.samples.current_a.min() < -0.05
    assert result.samples.current_a.iloc[-5:].mean() == pytest.approx(0, abs=0.03)
