import pytest

from tests.bench.live.rigs import Rig


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path / "session")
