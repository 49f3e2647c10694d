"""The correction of the chi-square for samples that are small for their number of variables."""

import math

import numpy as np
import pandas as pd
import pytest

import gbn_sym as gs
from gbn_sym._front.cli import main

NAMES = [f"x{k}" for k in range(20)]
NET = gs.parse_model(f"f =~ {' + '.join(NAMES)}")


def rows(n, seed, blank=0.0):
    rng = np.random.default_rng(seed)
    cells = rng.standard_normal((n, 20)) + 2 * rng.standard_normal((n, 1))
    return pd.DataFrame(np.where(rng.random(cells.shape) < blank, np.nan, cells), columns=NAMES)


def test_it_is_swains_correction_in_a_large_sample():
    fit = gs.fit(NET, rows(5001, 0), likelihood="wishart")
    p, q = 20, (math.sqrt(1 + 8 * 40) - 1) / 2
    swain = (p * (2 * p**2 + 3 * p - 1) - q * (2 * q**2 + 3 * q - 1)) / (12 * 170 * 5000)
    assert 1 - fit.chisq_corrected / fit.chisq == pytest.approx(swain, rel=0.005)


@pytest.mark.parametrize("fixed_x", [False, True])
def test_a_regression_gets_the_mean_of_its_exact_test(fixed_x):
    """Leaving 3 of 15 regressors out gives the statistic -n log(B), where B has a beta law."""
    from scipy.stats import beta

    text = f"x0 ~ {' + '.join(NAMES[1:13])} + 0*x13 + 0*x14 + 0*x15"
    fit = gs.fit(gs.parse_model(text, fixed_x=fixed_x), rows(40, 0))
    mean = -40 * beta((40 - 16) / 2, 3 / 2).expect(math.log)
    assert fit.chisq / fit.chisq_corrected == pytest.approx(mean / 3)


@pytest.mark.parametrize(
    "n, blank, options",
    [(40, 0, {}), (100, 0, {"group": "g"}), (70, 0.05, {}), (50, 0, {"robust": "mlm"}), (50, 0, {"robust": True})],
)
def test_a_true_model_is_seldom_rejected(n, blank, options):
    data = (rows(n, seed, blank).assign(g=np.arange(n) % 2) for seed in range(40))
    fits = [gs.fit(NET, each, max_iterations=200, **options) for each in data]
    assert sum((fit.pvalue_scaled if fit.robust else fit.pvalue) < 0.05 for fit in fits) >= 14
    assert sum(fit.pvalue_corrected < 0.05 for fit in fits) <= 6  # a rate of 5% exceeds this once in 300 times
    df = fits[0].df
    assert np.mean([fit.chisq_corrected for fit in fits]) == pytest.approx(df, abs=3 * math.sqrt(2 * df / 40))


def test_pairs_that_are_never_seen_together_are_no_reason_to_correct():
    data = rows(2000, 0)
    data = data.where(abs(np.arange(20) - np.arange(2000)[:, None] % 20) <= 2)
    fit = gs.fit(NET, data)
    assert 0.97 < fit.chisq_corrected / fit.chisq < 1


def test_the_summary_tells_where_the_tests_disagree():
    fit = gs.fit(NET, rows(40, 1))
    assert fit.pvalue < 0.05 < fit.pvalue_corrected
    assert f"corrected for the sample size {fit.chisq_corrected:.3f}" in fit.headline()
    assert "inflated" in fit.notes[0] and "does not reject the model" in fit.notes[0]


def test_the_verdict_of_an_analysis_is_corrected(tmp_path, capsys):
    NET.save(tmp_path / "model.json")
    rows(40, 1).to_csv(tmp_path / "rows.csv", index=False)
    assert main(["analyze", str(tmp_path / "model.json"), str(tmp_path / "rows.csv"), "--timeout", "2"]) == 0
    assert "The data do not reject it at 5% (chi-square, corrected for the sample size," in capsys.readouterr().out


def test_a_false_model_is_still_rejected():
    data = rows(40, 1)
    data[NAMES[:8]] += 3 * np.random.default_rng(9).standard_normal((40, 1))
    assert any("still rejects" in note for note in gs.fit(NET, data).notes)


def test_a_large_sample_gets_no_note():
    data = rows(5000, 0).assign(x0=lambda data: data.x0 + data.x1)
    fit = gs.fit(NET, data)
    assert fit.pvalue < 0.05 and fit.notes == [] and "corrected" not in fit.summary()
