"""The plotly.js that the plotly package ships, with which every page works offline."""

from importlib.util import find_spec
from pathlib import Path


def plotly_js() -> Path:
    """Found without importing plotly, which is slow."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("Figures need plotly. Install cellbench again.")
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"
