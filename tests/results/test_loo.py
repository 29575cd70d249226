import numpy as np
import pandas as pd
import pytest
import trials
from numpy.testing import assert_allclose
from trials import model_of, quick_fit, varied

import cace_pymc as cace
from cace_pymc import _compat
from cace_pymc.likelihoods.strata.binned import Binned


@pytest.mark.smoke
def test_counts_against_the_exact_beta_binomial_answer():
    frame = pd.DataFrame({"arm": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [12, 5, 4, 9]})
    roles = {"assigned": "arm", "received": "took", "outcome": "y", "counts": "n"}
    model = cace.TwoArm(frame.assign(took=frame["arm"]), **roles, priors="paper")
    loo = quick_fit(model, draws=5000, chains=4).loo()
    # With a flat prior, the chance of a left-out outcome is (its count - 1 + 1) / (arm - 1 + 2).
    exact = np.log(frame["n"] / (frame.groupby("arm")["n"].transform("sum") + 1))
    assert_allclose(loo.pointwise["elpd"], exact, atol=0.02)
    people = exact.repeat(frame["n"])
    assert loo.elpd == pytest.approx(people.sum(), abs=0.2)
    assert loo.se == pytest.approx(np.sqrt(30) * people.std(ddof=0), rel=0.03)


@pytest.mark.smoke
def test_loo_is_by_participant(case):
    loo = case.fit.loo()
    assert len(loo.pointwise) == case.model._account.participants
    # Latents left in would add about one effective parameter for each participant.
    assert 0 < loo.p_loo < 1.3 * len(case.fit.parameters())
    assert "elpd_loo" in repr(loo)


def test_compare_prefers_the_true_model(fits):
    case = fits("TwoArm")
    table = cace.compare(
        {"plain": quick_fit(varied(case.model, covariates=None)), "true": case.fit}
    )
    assert list(table.index) == ["true", "plain"]
    assert table.loc["plain", "elpd_diff"] > 3 * table.loc["plain", "se_diff"] > 0


def test_compare_refuses_what_is_not_comparable(fits):
    case = fits("TwoArm")
    shifted = model_of(cace.TwoArm, case.frame.assign(y=case.frame["y"] * 2))
    with pytest.raises(cace.DataError, match="different data"):
        cace.compare(case.fit, quick_fit(shifted, draws=20))
    with pytest.raises(cace.DataError, match="whether it was recorded"):
        cace.compare([case.fit, quick_fit(varied(case.model, missing="latent"), draws=20)])


def test_long_work_shows_progress(fits, monkeypatch, capsys):
    fit = fits("TwoArm").fit
    quiet = fit.loo(draws=120, random_seed=None).elpd
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("cace_pymc.results.progress._PATIENCE_IN_SECONDS", 0.0)
    assert fit.loo(draws=120, random_seed=None).elpd == quiet
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{}, {"missing": "latent", "covariates": "x"}])
def test_bins_of_one_count_have_that_counts_probability(options):
    frame = trials.two_arm_frame("poisson", clusters=5)
    likelihood, theta, _ = trials.somewhere(model_of(cace.TwoArm, frame, **options))
    values = frame["y"].dropna().unique()
    y = likelihood.outcome
    is_alone = ~likelihood.seen | np.isin(y + 1, values) & (np.isin(y - 1, values) | (y == 0))
    assert is_alone.mean() > 0.8
    found = Binned(likelihood).pointwise(theta, None)
    assert_allclose(found[is_alone], likelihood.pointwise(theta, None)[is_alone])


@pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore::DeprecationWarning")
@pytest.mark.parametrize("truth", ["normal", "flexible"])
def test_flexible_is_compared_with_another_family_on_the_same_bins(truth):
    frame = cace.simulate.two_arm(500, family=truth, random_seed=1)
    fits = {
        name: quick_fit(model_of(cace.TwoArm, frame, family=name))
        for name in ("normal", "flexible")
    }
    table = cace.compare(fits)
    assert table.index[0] == truth and "those bins" in table.attrs["note"]
    # A needless flexible family costs only its extra parameters.
    assert (table["elpd_diff"].iloc[1] < 30) == (truth == "normal")
    theirs = _compat.arviz().compare({k: f.log_likelihood(binned=True) for k, f in fits.items()})
    assert abs(theirs["elpd_diff"].iloc[1]) == pytest.approx(table["elpd_diff"].iloc[1], rel=0.2)
    with pytest.warns(cace.DataWarning, match="binned=True"):
        fits["flexible"].log_likelihood()
