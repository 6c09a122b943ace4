import inspect
import io
import pickle
import pydoc
import re
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import bench
from bench.comparison.options import DERIVED, ComparisonOptions
from logs import ReadOptions
from logs.cycling.settings import CycleOptions

FUNCTIONS = [name for name in bench.__all__ if name.islower()]
LIVE = {"bench": "sim", "cell": "edlc-3000f"}
NEEDED = {
    "profile": ["Rest for 1 s"], "recording": "a.csv", "recordings": "a.csv", "session": "a",
    "out": "new", "to": "c", **LIVE,
}  # fmt: skip


def helps(name):
    listing = getattr(bench, name).__doc__.partition("Parameters\n----------\n")[2]
    return dict(re.findall(r"^(\w+)\n?((?: {4}.+\n?)*)", listing, re.MULTILINE))


def test_dir_and_help_show_every_function():
    assert {name for name in dir(bench) if not name.startswith("_")} == set(bench.__all__)
    page = pydoc.render_doc(bench, renderer=pydoc.plaintext)
    assert [
        name for name in FUNCTIONS if f" {name}(" not in page and f" {name} =" not in page
    ] == []
    assert pickle.loads(pickle.dumps(bench.replay)) is bench.replay


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_option_is_explained(name):
    explained = {option for option, text in helps(name).items() if text.strip()}
    declared = set(inspect.signature(getattr(bench, name).__wrapped__).parameters)
    hidden = set()
    if "options" in declared:
        hidden = set(ComparisonOptions.model_fields) - DERIVED
        hidden = {field.name for field in fields(CycleOptions)} if name == "cycles" else hidden
    assert explained == (declared | hidden) - {"options"}
    assert explained <= set(inspect.signature(getattr(bench, name)).parameters)


def test_the_options_for_reading_are_listed_and_flags_are_spelt_as_in_python():
    for field in fields(ReadOptions):
        assert re.search(rf"- {field.name}: \w", helps("read")["read"])
    assert "uncertainty of reference_soc" in helps("replay")["reference_band"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bench.run("ppc", **LIVE, estimator="ekf"), "Did you mean estimators"),
        (lambda: bench.replay("a.csv", current_offset=1), "Did you mean current_offset_a"),
        (lambda: bench.fit("a.csv", cell="edlc-3000f", modle="1rc"), "Did you mean model"),
        (lambda: bench.cycles("a.csv", dcir_after=1), "Did you mean dcir_after_s"),
        (lambda: bench.read("a.csv", read={"curent_a": 1}), "Did you mean current_a"),
        (lambda: bench.read("a.csv", read={"current_a": "3 A"}), "read cannot be"),
        (lambda: bench.read("a.csv", units="current=mA"), 'read={"units": .current=mA.}'),
        (lambda: bench.tune("a.csv", hold_out=2), "In Python, --hold-out is hold_out="),
        (lambda: bench.run("ppc", cell="edlc-3000f"), "missing.*bench"),
        (lambda: bench.run("ppc", "sim", "edlc-3000f"), "positional"),
        (lambda: bench.run(["Rest for 1 s", 5], **LIVE), "5 is not a step"),
        (lambda: bench.run({"Rest for 1 s"}, **LIVE), "in a list"),
        (lambda: bench.read(np.zeros((9, 3))), "DataFrame"),
        (lambda: bench.read(io.StringIO("a,b")), "DataFrame"),
        (lambda: bench.fit(pd.Series([1.0]), cell="edlc-3000f"), "DataFrame"),
        (lambda: bench.load_cell({"name": "a", "kind": object()}), "kind cannot be"),
        (lambda: bench.load_cell({"name": "a", "capacity_mah": 2500}), "capacity_ah = 2.5"),
        (lambda: bench.Result(5), "by its folder"),
    ],
)
def test_a_mistake_is_explained(call, words):
    with pytest.raises(bench.InputError, match=words):
        call()


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("wrong", [object(), [object()], b"x", {"a": object()}], ids=list("abcd"))
def test_a_wrong_type_is_an_input_error_for_every_option(name, wrong, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function = getattr(bench, name)
    parameters = inspect.signature(function).parameters
    needed = {key: x for key, x in NEEDED.items() if key in parameters}
    # The session, which does not exist, is opened before the tables of its bench are read.
    late = {"bench"} if name == "resume" and isinstance(wrong, dict) else set()
    for option in parameters.keys() - {"options", *late}:
        with pytest.raises(bench.InputError):
            function(**needed | {option: wrong})
    assert not list(tmp_path.iterdir())
