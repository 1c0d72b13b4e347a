"""Distances, hazards, correlations, histories, and the laws that are sampled."""

import math

import numpy as np
import pandas as pd
import pytest
from depots import DESIGN, OPTIMUM, declared
from scipy import stats

from pyomo_reliable import (
    GaussianCopula,
    InputWarning,
    Mixture,
    ReliableLocationError,
    Scenarios,
    estimate_failure,
    great_circle,
    hazard,
    models,
    worst_case_correlation,
)

HISTORY = pd.DataFrame({"Austin": [1, 1, 0, 0], "Albany": [0, 0, 0, 0], "Boise": [0, 1, 0, 0]})


def test_great_circles():
    quarter = math.pi / 2 * 3959
    expected = np.array([[quarter, quarter, 2 * quarter]])
    assert great_circle([(0, 0)], [(90, 7), (0, -90), (0, 180)]) == pytest.approx(expected)
    assert great_circle([(0, 0)], [(90, 0)], "km")[0, 0] == pytest.approx(1.609344 * quarter)
    with pytest.raises(ReliableLocationError, match="swapped"):
        great_circle([(-122, 37)])


def test_hazards():
    assert hazard([0, 400], 0.2, 400) == pytest.approx([0.2, 0.2 / math.e])
    assert hazard([[0, 100]], [0.2, 0.5], 100) == pytest.approx([1 - 0.8 * (1 - 0.5 / math.e)])
    with pytest.warns(InputWarning, match="west-positive"):
        hazard([7000, 8000], 0.2, 400)
    with pytest.raises(ReliableLocationError, match="percentage"):
        hazard([0], 20, 400)


def test_the_worst_case_correlation_is_that_of_one_shared_uniform():
    failure = np.array([0.1, 0.25, 0.25, 0.9])
    down = (np.arange(100)[:, None] + 0.5) / 100 < failure
    assert worst_case_correlation(failure) == pytest.approx(np.corrcoef(down.T))
    assert worst_case_correlation([0, 0.5]).tolist() == [[1, 0], [0, 1]]


def test_a_history_gives_marginals_and_a_law():
    assert estimate_failure(HISTORY) == {"Austin": 0.5, "Albany": 0, "Boise": 0.25}
    cautious = estimate_failure(HISTORY, confidence=0.95)
    for site, outages in HISTORY.sum().items():
        assert stats.binom.cdf(outages, 4, cautious[site]) == pytest.approx(0.05)
    total = declared().reliable.evaluate(DESIGN, Scenarios.from_history(HISTORY)).total
    assert total == pytest.approx(40 + (30 + 500 + 14 + 14) / 4)
    with pytest.raises(ReliableLocationError, match="2 in period 1, column 'Austin'"):
        estimate_failure(2 * HISTORY)


def test_a_mixture_has_its_share_of_the_correlation():
    law = declared().reliable.evaluate(DESIGN, Mixture(0.3)).law
    both = sum(probability for probability, down in law if len(down) == 2)
    assert both - 0.2 * 0.01 == pytest.approx(0.3 * (0.01 - 0.2 * 0.01))


def test_a_copula_reports_the_correlation_that_its_draws_have():
    failure = np.array([0.1, 0.2, 0.35, 0.5, 0.6])
    network = models.Network(np.ones((1, 5)), failure=failure, penalty=9)
    evaluation = network.evaluate(range(5), GaussianCopula(0.6, size=200_000))
    down = np.array([np.isin(range(5), s.down) for s in evaluation.scenarios])
    weights = np.array([s.probability for s in evaluation.scenarios])
    assert weights @ down == pytest.approx(failure, abs=0.005)
    covariance, pairs = np.cov(down.T, aweights=weights, ddof=0), np.triu_indices(5, 1)
    correlation = covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2))
    share = correlation[pairs].sum() / worst_case_correlation(failure)[pairs].sum()
    assert (evaluation.status, evaluation.achieved_beta) == (
        "sampled",
        pytest.approx(share, abs=0.01),
    )


def test_the_ends_of_a_copula_are_independence_and_nesting():
    block = declared().reliable
    for beta, exact in ((0, block.evaluate(DESIGN, "independent").total), (1, OPTIMUM)):
        low, high = block.evaluate(DESIGN, GaussianCopula(beta)).interval
        assert low < exact < high < low + 2


def test_independence_has_no_cap_on_backup_levels():
    network = models.Network([np.arange(30.0)], failure=0.9, penalty=100)
    by_series = sum(0.9**n * 0.1 * n for n in range(30)) + 0.9**30 * 100
    evaluation = network.evaluate(range(30), "independent")
    assert (evaluation.status, evaluation.total) == ("exact", pytest.approx(by_series))


def test_a_sampled_interval_covers_the_exact_value():
    network = models.Network(np.zeros((1, 14)), 12, capacity=1, failure=0.2, penalty=1)
    exact = sum(stats.binom.pmf(up, 14, 0.8) * (12 - up) for up in range(12))
    evaluation = network.evaluate(range(14), "independent")
    assert evaluation.status == "sampled"
    assert evaluation.interval[0] < exact < evaluation.interval[1] < 1.2 * exact
