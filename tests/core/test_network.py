import numpy as np
import pytest

from spark_npmle.core._network import Network, Schedule, fit_networks, initial_parameters, whitening

ROWS, BATCHES = 40_000, 100


def correlated_features(random, rows=ROWS):
    """Two correlated features on different scales, far from zero, and one that never varies."""
    first, second = random.normal(size=(2, rows))
    columns = [100 + 20 * first, first + second, np.full(rows, 7)]
    return np.column_stack(columns).astype(np.float32)


def fitted_to_poisson_counts(raw, true_factors, random):
    """One network for each array of factors, fitted together to counts of 5 times those."""
    mean, matrix = whitening(raw)
    features = np.split((raw - mean) @ matrix, BATCHES)
    counts = [np.split(random.poisson(5 * each), BATCHES) for each in true_factors]

    def gradient(networks, batch):
        parts = []
        for network, observed in zip(networks, counts, strict=True):
            units = network.units(features[batch])
            excess = observed[batch] - 5 * network.factors(units)
            parts.append(network.gradient(features[batch], units, excess / excess.size))
        return np.concatenate(parts)

    widths, schedule = [raw.shape[1]] * len(counts), Schedule(passes=5, rate=0.02, ridge=1.0)
    networks = fit_networks(widths, gradient, BATCHES, ROWS, random, schedule=schedule)
    return [network.for_raw(mean, matrix) for network in networks]


def test_two_networks_fitted_together_recover_a_log_linear_factor_and_a_curved_one():
    truths = [
        lambda x: np.exp(0.02 * (x[:, 0] - 100) - 0.3 * x[:, 1] + 0.5),
        lambda x: np.exp(np.cos(x[:, 1])),
    ]
    random = np.random.default_rng(0)
    raw, new = correlated_features(random), correlated_features(random, 5000)
    networks = fitted_to_poisson_counts(raw, [truth(raw) for truth in truths], random)
    for network, truth in zip(networks, truths, strict=True):
        found = network.apply(lambda rows: new[rows], len(new))
        assert np.abs(np.log(truth(new))).mean() > 0.4
        assert np.abs(np.log(found / truth(new))).mean() < 0.05


def test_whitened_features_are_nearly_uncorrelated_and_a_constant_one_is_zero():
    raw = correlated_features(np.random.default_rng(0))
    mean, matrix = whitening(raw)
    whitened = (raw - mean) @ matrix
    assert np.corrcoef(raw[:, :2].T)[0, 1] > 0.7
    assert whitened.mean(axis=0) == pytest.approx(0, abs=1e-3)
    assert np.cov(whitened[:, :2].T) == pytest.approx(np.eye(2), abs=0.1)
    assert not whitened[:, 2].any()


@pytest.mark.parametrize("ridge", [1.0, 1e5])
def test_a_fit_from_a_start_moves_as_far_as_the_ridge_lets_it(ridge):
    """The log-likelihood is minus half the squared distance to a point, so the answer is known."""
    random = np.random.default_rng(0)
    start = initial_parameters(3, random)
    best = start + random.normal(0, 0.3, start.size).astype(np.float32)

    def gradient(networks, batch):
        return best - networks[0].parameters()

    options = {"schedule": Schedule(400, 0.02, ridge), "start": [Network.of(start)]}
    [found] = fit_networks([3], gradient, 1, 100_000, random, **options)
    pull = ridge / 100_000
    assert found.parameters() == pytest.approx((best + pull * start) / (1 + pull), abs=0.005)
