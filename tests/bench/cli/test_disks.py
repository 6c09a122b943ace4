import errno
import os
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

from bench.cli import main
from bench.config import catalogue


def failure(code, *name):
    return OSError(code, os.strerror(code), *name)


@pytest.fixture
def disk(monkeypatch):
    """Lets so many new files be written, and fails while the next is."""
    usual = Path.open

    def fail_after(files, code):
        left = iter(range(files))

        def opened(path, mode="r", *arguments, **keywords):
            file = usual(path, mode, *arguments, **keywords)
            if "x" in mode and next(left, None) is None:
                file.write = Mock(side_effect=failure(code))
            return file

        monkeypatch.setattr(Path, "open", opened)

    return fail_after


@pytest.mark.parametrize(
    "line",
    [
        "init",
        "run cc-cycles --bench sim --cell edlc-3000f",
        "characterise --bench sim --cell edlc-3000f --out new",
        "fit absent.csv --cell edlc-3000f --out new.toml",
        "export edlc-3000f --to spice --out new",
    ],
)
@pytest.mark.parametrize(("code", "fix"), [(errno.ENOSPC, "Free some"), (errno.EROFS, "Mount")])
def test_a_disk_that_takes_nothing_is_found_before_the_work(cellbench, disk, line, code, fix):
    disk(0, code)
    status, _, error = cellbench(line)
    assert (status, list(Path().iterdir())) == (2, [])
    assert "cannot be written" in error
    assert fix in error


def test_a_disk_that_fills_leaves_no_half_file_in_the_way(cellbench, disk):
    disk(4, errno.ENOSPC)  # The three trials, and the first file.
    assert "bench.toml cannot be written" in cellbench("init")[2]
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (failure(errno.EDQUOT), 2, "Free some of your quota"),
        (failure(errno.EACCES, "a.csv"), 2, "a.csv cannot be used"),
        (failure(errno.ECONNRESET), 1, "--debug"),
    ],
)
def test_any_commands_disk_error_is_explained(cellbench, monkeypatch, error, status, said):
    monkeypatch.setattr(catalogue, "catalogue", Mock(side_effect=error))
    assert cellbench("list")[0] == status
    assert said in cellbench("list")[2]


def test_output_that_a_full_disk_loses_is_no_success(tmp_path, monkeypatch, capsys):
    with (tmp_path / "out.txt").open("w") as stdout, monkeypatch.context() as patch:
        stdout.write = Mock(side_effect=failure(errno.ENOSPC))
        patch.setattr(sys, "stdout", stdout)
        assert main(["--version"]) == 2
    assert "The output cannot be written" in capsys.readouterr().err
