import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as peers

from tasks.regression import classifiers
from tasks.regression.cells import Cells
from tasks.regression.gaussian_process import Kernel, Posterior, most_likely
from tasks.regression.mars import Hinges
from tasks.regression.network import Network
from tasks.regression.polynomial import Polynomial
from tasks.regression.surface import frame_of, framed


@pytest.fixture
def generator():
    return np.random.default_rng(7)


@pytest.mark.parametrize("name", ["gaussian", "matern-5/2"])
def test_the_posterior_and_likelihood_are_scikit_learns(name, generator):
    features = generator.normal(size=(3, 60))
    noise = generator.uniform(0.01, 0.2, 60)
    lengths = np.array([0.8, 1.5, 3])
    frame, new = frame_of(features, 10), generator.normal(size=(3, 20))
    inputs, responses = framed(features, frame), np.sin(features.sum(axis=0))
    shape = peers.RBF(lengths) if name == "gaussian" else peers.Matern(lengths, nu=2.5)
    peer = GaussianProcessRegressor(peers.ConstantKernel(1.7) * shape, alpha=noise, optimizer=None).fit(
        inputs.T, responses
    )
    posterior = Posterior(Kernel(name, 1.7, lengths), inputs, responses, noise)
    mean, deviation = peer.predict(framed(new, frame).T, return_std=True)
    likelihood, slopes = peer.log_marginal_likelihood(peer.kernel_.theta, eval_gradient=True)
    assert posterior.predict(framed(new, frame))[0] == pytest.approx(mean, abs=1e-9)
    assert posterior.predict(framed(new, frame))[1] == pytest.approx(deviation**2, abs=1e-9)
    assert posterior.log_likelihood == pytest.approx(likelihood)
    assert posterior.likelihood_slopes([]) == pytest.approx(slopes)
    assert posterior.kernel.expansion(frame, inputs, posterior.weights, np.zeros(4))(new) == pytest.approx(
        mean, abs=1e-4
    )


def test_the_likelihood_search_finds_scikit_learns_optimum(generator):
    inputs, noise = generator.normal(size=(2, 80)), np.full(80, 0.01)
    responses = np.sin(2 * inputs[0]) + 0.3 * inputs[1] + generator.normal(0, 0.1, 80)
    peer = GaussianProcessRegressor(peers.ConstantKernel() * peers.Matern([1, 1], nu=2.5), alpha=noise).fit(
        inputs.T, responses
    )
    found = most_likely("matern-5/2", inputs, responses, noise, None)
    assert peer.log_marginal_likelihood(found) > peer.log_marginal_likelihood_value_ - 0.1


def test_a_polynomial_is_recovered_in_any_units_and_with_a_repeated_feature(generator):
    x = generator.normal(size=(2, 500))
    features, responses = np.array([4e6 + 1e5 * x[0], 1e-3 * x[1], x[0]]), 1 + x[0] ** 3 - 2 * x[0] * x[1]
    assert Polynomial.fit(features, responses, 3)(features) == pytest.approx(responses, abs=1e-7)


def test_cells_hold_equal_counts_and_each_fits_its_own_plane(generator):
    features = generator.normal(size=(2, 6000))
    responses = np.abs(features[0]) + features[1] ** 2
    cells, expected = Cells.fit(features, responses, [4, 3]), np.empty(6000)
    for slab in np.split(features[0].argsort(), 4):
        for cell in np.split(slab[features[1, slab].argsort()], 3):
            design = np.vstack([features[:, cell], np.ones(500)]).T
            expected[cell] = design @ np.linalg.lstsq(design, responses[cell])[0]
    assert cells(features) == pytest.approx(expected, abs=1e-8)


def test_mars_finds_the_kinks_and_prunes_the_noise(generator):
    features = generator.uniform(-1, 1, (3, 4000))
    truth = 2 * np.maximum(features[0] - 0.3, 0) - np.maximum(-0.4 - features[1], 0)
    model = Hinges.fit(features, truth + generator.normal(0, 0.2, 4000))
    assert np.std(model(features) - truth) < 0.02
    assert len(model.heights) <= 12
    assert len(Hinges.fit(features, generator.normal(size=4000)).heights) <= 6


def test_the_network_learns_a_direction_that_is_no_axis(generator):
    features = generator.normal(size=(4, 3001))
    truth = np.log1p(np.exp(2 * (features[0] - features[2] + 0.5 * features[3])))
    assert np.std(Network.fit(features, truth, 8, 40, generator)(features) - truth) < 0.005 * truth.std()


@pytest.mark.parametrize("name", ["logistic", "svm", "probit-gp"])
def test_a_classifier_finds_where_the_mean_changes_sign(name, generator):
    features = generator.uniform(-1, 1, (1, 400))
    responses = features[0] - 0.2 + generator.normal(0, 0.15, 400)
    grid = np.linspace(-1, 1, 401)
    surface = classifiers.classify(name, features, responses, np.ones(400))
    assert abs(grid[np.argmax(surface(grid[None]) > 0)] - 0.2) < 0.08
