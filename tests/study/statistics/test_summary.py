import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mpec_npl.study.statistics import moments
from mpec_npl.study.statistics.ranking import pair
from mpec_npl.study.statistics.summary import summarise
from mpec_npl.study.store.reader import read_fits
from tests.report.stores import fit, write_store

STATISTICS = [moments.mean, moments.sd, moments.rms, moments.median]
NOISE = np.random.default_rng(0).normal(size=(4, 200))


@pytest.fixture
def cell(tmp_path):
    def build(methods, **options):
        return summarise(read_fits(write_store(tmp_path, {"c": methods}, **options))).cells[0]

    return build


def fits(errors, **rest):
    return [fit(error, **rest) for error in errors]


def labels(methods):
    return [one.label for one in methods]


@pytest.mark.parametrize("statistic", STATISTICS)
def test_monte_carlo_error_is_the_spread_over_repeated_studies(statistic):
    # Skewed and heavy-tailed, where formulas that assume normality are far off.
    studies = np.random.default_rng(1).gamma(3, size=(1500, 400)) - 2
    values, errors = np.array([statistic(x) for x in studies]).T
    assert errors.mean() == pytest.approx(values.std(), rel=0.08)


def test_paired_errors_are_the_spread_over_repeated_studies():
    common, own = np.random.default_rng(2).normal(size=(2, 1500, 300))
    studies = zip(1.2 * common + 0.3 * own, common, strict=True)
    contrasts = np.array([moments.rms_contrast(x, y) for x, y in studies])
    values, errors = contrasts[:, :, 0], contrasts[:, :, 1]
    ratio = math.hypot(1.2, 0.3)
    assert values.mean(axis=0) == pytest.approx([ratio - 1, ratio], abs=0.003)
    assert errors.mean(axis=0) == pytest.approx(values.std(axis=0), rel=0.08)


@given(st.lists(st.integers(-99, 99), min_size=3, max_size=30), st.sampled_from([1e-200, 1e300]))
def test_statistics_scale_without_overflow(values, scale):
    x = np.array(values, dtype=float)
    for statistic in STATISTICS:
        assert np.array(statistic(x * scale)) / scale == pytest.approx(statistic(x), abs=1e-9)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_too_few_samples_give_no_error(statistic):
    assert np.isnan(statistic(np.array([]))).all()
    assert math.isnan(statistic(np.array([2.0])).mcse)


def test_all_samples_stand_beside_converged_ones(cell):
    rows = [fit(x, se=[1.0]) for x in (1.0, 2.0, 6.0)]
    rows += [fit(11.0, status="cycling"), fit(status="error")]
    one = cell({"m": rows}, truth={"a": 2.0}).methods["m"]
    overall, converged = one.overall["a"], one.converged["a"]
    assert (overall.n, converged.n, one.performance.fits, one.performance.no_estimate) == (
        4,
        3,
        5,
        1,
    )
    assert overall.mean == pytest.approx((5, stats.sem([1, 2, 6, 11])))
    assert (overall.bias.value, converged.bias.value) == pytest.approx((3, 1))
    assert overall.rmse.value == pytest.approx(math.sqrt((1 + 0 + 16 + 81) / 4))
    assert converged.sd.value == pytest.approx(math.sqrt(7))
    assert (overall.median_error.value, converged.median_error.value) == (2, 0)
    assert (overall.coverage.value, converged.coverage.value) == pytest.approx((2 / 5, 2 / 3))
    assert one.performance.convergence == pytest.approx((0.6, math.sqrt(0.24 / 5)))


def test_total_rmse_adds_the_parameters_squares(cell):
    one = cell({"m": [fit(3.0, 5.0), fit(-3.0, -3.0)]}, truth={"a": 0, "b": 1}).methods["m"]
    assert one.performance.total_rmse.value == pytest.approx(5)
    assert math.isnan(one.overall["a"].coverage.value)


def test_the_best_npl_fixed_point_is_the_best_converged_one(cell):
    def at(*values, status="converged", **rest):
        return [fit(0.0, pseudo_loglik=value, status=status, **rest) for value in values]

    summary = cell(
        {
            "npl": [*at(-5.000009, -5.00002), *at(-1, -1, status="cycling")],
            "spectral": [*at(-5, -5, radius=0.9), *at(-5, radius=1.1), fit(status="error")],
            "pml": at(0, 0, 0, 0, status="completed"),
        },
        kinds={"npl": "npl", "spectral": "npl"},
    )
    npl, spectral, pml = summary.methods.values()
    assert npl.performance.reaches_npl.value == 0.25
    assert spectral.performance.reaches_npl.value == 0.75
    assert math.isnan(pml.performance.reaches_npl.value)
    assert pml.performance.convergence.value == 1
    assert [share.value for share in vars(npl.stability).values()] == [0.5, 0.25, 0.5, 0]
    assert npl.stable["a"].n == 2
    assert sorted(summary.fixed_points["sample_radius"]) == [0.9, 0.9, 1.1]


def test_a_loose_tolerance_does_not_make_another_fixed_point(cell):
    loose = [fit(0.0, pseudo_loglik=-1e4 - gap, residual=1e-7) for gap in (4e-5, 0.1)]
    tight = [fit(0.0, pseudo_loglik=-1e4, residual=1e-12)] * 2
    summary = cell({"loose": loose, "tight": tight}, kinds={"loose": "npl", "tight": "npl"})
    assert [one.performance.reaches_npl.value for one in summary.methods.values()] == [0.5, 1]


def test_the_gap_is_to_the_best_converged_mle_of_the_same_sample(cell):
    methods = {
        "mle": [fit(0.0, loglik=-1), fit(0.0, loglik=-7), fit(0.0, loglik=0, status="timeout")],
        "mpec": [fit(0.0, loglik=-3), fit(0.0, loglik=-6)],
        "npl": [fit(0.0, loglik=value) for value in (-2, -9, -9, -9)],
    }
    mle, mpec, npl = cell(methods, kinds={"mle": "mle", "mpec": "mle"}).methods.values()
    assert (npl.performance.gap_n, npl.performance.loglik_gap.value) == (2, 2)
    assert mle.performance.reaches_mle.value == pytest.approx(1 / 3)
    assert (mpec.performance.reaches_mle.value, mpec.performance.loglik_gap.value) == (0.5, 1)


def test_paths_carry_the_last_finite_value_forward(cell):
    traces = [[[3], [2], [1]], [[5]], [[4], [math.nan], [math.inf]], []]
    (one,) = cell({"m": [fit(0.0, trace=t) for t in traces]}, truth={"a": 1.0}).outcomes
    assert one.paths(["a"])[:, :, 0].tolist() == [[2, 1, 0], [4, 4, 4], [3, 3, 3]]


def test_ties_are_judged_on_paired_samples(cell):
    x, y, *_ = NOISE
    errors = {
        "worse": 1.05 * x,
        "best": x,
        "same": x * (1 + 1e-7),
        "noisy": 1.02 * y / y.std() * x.std(),
    }
    ranking = cell({label: fits(values) for label, values in errors.items()}).ranking
    assert labels(ranking.accurate) == ["best", "same", "noisy"]


def test_one_wild_estimate_is_no_tie(cell):
    best, wild = cell({"best": fits(NOISE[0]), "wild": fits([1e4, *NOISE[0, 1:]])}).outcomes
    assert not pair(wild, best).tied


def test_lucky_samples_do_not_win(cell):
    x = np.array(sorted(NOISE[0], key=abs))
    summary = cell({"few": fits(2 * x[:20], seconds=2), "many": fits(x)})
    few, many = (one.performance.total_rmse.value for one in summary.methods.values())
    assert few < many
    assert labels(summary.ranking.accurate) == ["many"]
    (versus,) = summary.ranking.pairs.values()
    assert (versus.n, versus.rmse_ratio.value, versus.seconds_difference.value) == (20, 2, 1)


def test_a_clear_lead_on_few_samples_wins(cell):
    ranking = cell({"many": fits(NOISE[0]), "few": fits(NOISE[0, :20] / 2)}).ranking
    assert labels(ranking.accurate) == ["few"]


def test_failing_methods_win_nothing(cell):
    ranking = cell(
        {
            "stuck": fits(NOISE[0] / 100, status="max_iterations", seconds=0.1),
            "crash": [fit(status="error", seconds=0.0)] * 200,
            "crude": fits(3 * NOISE[1], status="completed", seconds=0.5),
            "sound": fits(NOISE[2]),
        }
    ).ranking
    assert (labels(ranking.accurate), labels(ranking.flattered)) == (["sound"], ["stuck"])
    assert labels([ranking.fastest, ranking.fastest_accurate]) == ["crude", "sound"]
