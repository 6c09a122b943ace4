import json

import numpy as np
import pytest

from estimators import Circuit, ModelError, create_estimator, preset_cell
from estimators.anfis import Network, train, train_on_model

SAMWHA = preset_cell("samwha-5s-500f")
every_shape = pytest.mark.parametrize("shape", ["triangular", "trapezoidal", "gaussian"])


def random_currents(seed):
    circuit, time_s = Circuit.from_cell(SAMWHA), np.arange(600) / 10
    current_a = np.repeat(np.random.default_rng(seed).uniform(-20, 20, 60), 10)
    run = circuit.simulate(time_s, current_a)
    return time_s, run.voltage_v, current_a, run.soc


@pytest.fixture(scope="module")
def network():
    return train_on_model(Circuit.from_cell(SAMWHA), epochs=2)


@every_shape
def test_trained_on_patterned_currents_it_is_within_the_papers_error_on_random_ones(shape):
    *samples, truth = random_currents(0)
    soc = create_estimator(f"anfis:shape={shape}:epochs=3", SAMWHA).process(*samples).soc
    assert np.mean(np.abs(soc - truth) / truth) < 0.0076


@every_shape
def test_moving_the_memberships_beats_least_squares_alone_on_a_bent_surface(shape):
    def surface(volts, amps):
        return np.tanh(6 * (volts - 0.3)) + 0.3 * volts * amps

    seen, unseen = np.random.default_rng(0).uniform(0, 1, (2, 2, 500))
    networks = [train(*seen, surface(*seen), shape=shape, epochs=epochs) for epochs in (0, 25)]
    before, after = (np.std(n.internal_voltage(*unseen) - surface(*unseen)) for n in networks)
    assert after < 0.7 * before


def test_the_output_is_the_mean_of_the_rules_weighted_by_their_strengths():
    triangles = [[-1, 0, 1], [0, 1, 2]]
    rules = [[[1, 0, 0], [0, 1, 0]], [[0, 0, 1], [1, 1, 1]]]
    network = Network(
        shape="triangular",
        voltage_range_v=(0, 1),
        current_range_a=(0, 10),
        premises=[triangles, triangles],
        consequents=rules,
        training_rmse_v=0.0,
    )
    expected = 0.75 * 0.6 * 0.25 + 0.75 * 0.4 * 0.4 + 0.25 * 0.6 * 1 + 0.25 * 0.4 * 1.65
    assert network.internal_voltage([0.25], [4]) == pytest.approx([expected])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_network_gives_the_same_bits(network, tmp_path, encoding):
    path = tmp_path / "net.json"
    network.save(path)
    path.write_text(path.read_text(encoding="utf-8"), encoding=encoding)
    *samples, _ = random_currents(1)
    loaded = create_estimator(f"anfis:trained={path}", SAMWHA).process(*samples).soc
    direct = create_estimator("anfis", SAMWHA, training=network).process(*samples).soc
    assert np.array_equal(loaded, direct)


def test_saving_never_overwrites(network, tmp_path):
    (path := tmp_path / "net.json").write_text("mine", encoding="utf-8")
    with pytest.raises(ModelError, match="Cannot write"):
        network.save(path)
    assert path.read_text(encoding="utf-8") == "mine"


@pytest.mark.parametrize(
    "change",
    [{"shape": "gaussian"}, {"format_version": 2}, {"voltage_range_v": [1, 1]}, {"premises": [[]]}],
)
def test_a_damaged_file_is_refused_by_name(network, change):
    with pytest.raises(ModelError, match=r"net\.json is not a saved ANFIS network"):
        Network.parse(json.dumps(network.model_dump() | change), "net.json")


def test_a_network_of_another_cell_is_refused(network):
    with pytest.raises(ModelError, match="outside the window"):
        create_estimator("anfis", preset_cell("eaton-xlr-166f"), training=network)


@pytest.mark.parametrize("with_soc", [False, True])
def test_it_trains_on_one_recording_and_estimates_another(with_soc):
    _, voltage_v, current_a, soc = random_currents(2)
    columns = {"voltage_v": voltage_v, "current_a": current_a} | ({"soc": soc} if with_soc else {})
    *samples, truth = random_currents(3)
    estimates = create_estimator("anfis:epochs=2", SAMWHA, training=columns).process(*samples)
    assert estimates.soc == pytest.approx(truth, abs=1e-5 if with_soc else 0.004)


def test_too_little_to_learn_from_is_refused():
    with pytest.raises(ModelError, match="at least 27 samples"):
        train([1, 2], [0, 1], [1, 2])
    with pytest.raises(ModelError, match="constant"):
        train(np.arange(50), np.ones(50), np.arange(50))


@pytest.mark.parametrize(
    ("setting", "message"), [({"memberships": 1}, "at least 2"), ({"shape": "gausian"}, "gaussian")]
)
def test_a_network_that_cannot_be_built_is_refused(setting, message):
    with pytest.raises(ModelError, match=message):
        train(np.arange(50), np.arange(50) % 7, np.arange(50), **setting)
