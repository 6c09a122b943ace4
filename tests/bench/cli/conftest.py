import json

import pytest

from bench.cli import main


@pytest.fixture
def cellbench(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line):
        status = main([*line.split(), "--json"])
        printed = capsys.readouterr()
        assert "Traceback" not in printed.err
        return status, json.loads(printed.out), printed.err

    return call
