"""Each paper's model in plain PyMC is the model that its builder makes."""

import inspect
import runpy
import textwrap
from pathlib import Path

import numpy as np
import pytest
from trials import effect_row, quick_fit, somewhere

import cace_pymc as cace
from cace_pymc import _compat

pytestmark = [
    pytest.mark.smoke,
    pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning"),
]
MODELS = Path(__file__).parents[2] / "models"
OVER_TIME = {"id": "id", "time": "month", "assigned": "arm", "received": "received"}
PAPERS = {
    "dunn_2003": (
        cace.TwoArm,
        cace.datasets.odin,
        {"assigned": "arm", "received": "attended", "outcome": "bdi6"}
        | {"covariates": ["bdi0", "centre"]},
    ),
    "long_2010": (
        cace.MultiArm,
        cace.datasets.three_arm,
        {"assigned": "arm", "received": "took", "outcome": "success", "counts": "n"},
    ),
    "becque_2015": (cace.Switching, cace.datasets.target, OVER_TIME | {"outcome": "hearing_loss"}),
    "gao_2013": (
        cace.Markov,
        cace.datasets.cbt,
        OVER_TIME | {"outcome": "root_bdi", "compliance_covariates": ["female", "baseline"]},
    ),
}


def function_of(paper):
    _compat.arviz()
    return runpy.run_path(MODELS / paper / "model.py")["build"]


def both(paper):
    builder, data, options = PAPERS[paper]
    return function_of(paper)(data()), builder(data(), **options, priors="paper")


def log_density(model):
    """Of the parameters themselves, since the two models transform them differently."""
    from pymc.model.transform.conditioning import remove_value_transforms

    return remove_value_transforms(model).compile_logp(mode="FAST_COMPILE")


@pytest.mark.parametrize("paper", PAPERS)
def test_the_log_density_is_that_of_build(paper):
    plain, builder = both(paper)
    theirs, ours = log_density(plain), log_density(builder.build())
    points = [somewhere(builder, seed)[2] for seed in range(4)]
    points = [{name: value.to_numpy() for name, value in point.items()} for point in points]
    gaps = [theirs(point) - ours(point) for point in points]
    # PyMC takes the log of a small whole number in single precision, which shifts the constant.
    assert np.ptp(gaps) < 1e-8 and abs(gaps[0]) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_its_draws_give_the_usual_tables(paper):
    plain, builder = both(paper)
    import pymc as pm

    idata = pm.sample(
        400, tune=400, chains=2, cores=1, random_seed=1, progressbar=False, model=plain
    )
    fit, direct = builder.results(idata), quick_fit(builder, draws=1000)
    ours, theirs = fit.effects(), direct.effects()
    assert fit.identification().equals(direct.identification())
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours["mcse"], theirs["mcse"])).all()
    if paper == "dunn_2003":
        itt = effect_row(ours, estimand="ITT")["mean"]
        assert idata.posterior["marginal_itt"].mean() == pytest.approx(itt)


@pytest.mark.parametrize("paper", PAPERS)
def test_the_card_shows_the_model_and_it_needs_nothing_of_ours(paper):
    source = inspect.getsource(function_of(paper))
    shown = textwrap.dedent(source[source.index("    with pm.Model") : source.index("    return")])
    assert shown in (MODELS / paper / "README.md").read_text("utf-8")
    assert "cace_pymc" not in (MODELS / paper / "model.py").read_text("utf-8")
