import matplotlib.pyplot as plt
import numpy as np
import pytest
from trials import effect_row, quick_fit, varied

import cace_pymc as cace

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
SHORT = {"draws": 20, "tune": 30, "chains": 2, "progressbar": False}


@pytest.fixture(scope="module")
def odin():
    return cace.TwoArm(cace.datasets.odin(), assigned="arm", received="attended", outcome="bdi6")


def test_the_tipping_point_is_where_a_refit_touches_zero(odin):
    model = varied(odin, covariates=["bdi0", "centre"])
    sweep = cace.sensitivity(model, exclusion=[-2.5, -1.25, 0, 2.5], progressbar=False)
    assert sweep.query("estimand == 'CACE'")["mean"].is_monotonic_decreasing
    point = sweep.tipping_points().query("limit == 'upper'")["tipping_point"].item()
    row = effect_row(quick_fit(varied(model, exclusion=point), draws=2000).effects())
    assert abs(row["upper"]) < 0.3 * row["sd"]
    assert sweep.plot_effects().lines[0].get_xdata().tolist() == [-2.5, -1.25, 0, 2.5]
    plt.close("all")
    assert sweep.query("exclusion >= 0").tipping_points()["tipping_point"].isna().all()


def test_a_grid_of_definitions_and_assumptions(odin):
    options = {"received": ["attended", "started"], "missing": ["mar", "latent"]}
    with pytest.warns(cace.DiagnosticsWarning, match="received=attended, missing=mar"):
        sweep = cace.sensitivity(odin, **options, **SHORT)
    alone = quick_fit(
        varied(odin, received="started", missing="latent"), draws=20, tune=30, random_seed=0
    )
    row = effect_row(sweep, received="started", missing="latent")
    assert row["mean"] == effect_row(alone.effects())["mean"]
    assert len(sweep.plot_effects().get_xticks()) == 2
    plt.close("all")
    with pytest.raises(ValueError, match="all numbers"):
        sweep.tipping_points()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Markov", {"rho": [0.1, 0.9]}),
        ("Switching", {"control_effect_ratio": [0.5, 1]}),
        ("MultiArm", {"absent": [[], ["B"]], "robust": [False]}),
        ("MultiArm", {"prior_strength": [1, 10], "priors": ["paper"]}),
        ("Longitudinal", {"priors": {"default": None, "tight": {"effect": "Normal(0, 0.1)"}}}),
    ],
)
def test_any_option_can_be_swept(fits, name, options):
    sweep = cace.sensitivity(fits(name).model, **options, **SHORT)
    first = sweep.groupby(next(iter(options)))["mean"].first()
    assert len(first) == 2 and np.ptp(first) > 0


def test_mistakes_are_found_before_any_fit(odin):
    with pytest.raises(TypeError, match="exlusion"):
        cace.sensitivity(odin, exlusion=[0, 1])
    with pytest.raises(TypeError, match="list of values"):
        cace.sensitivity(odin, missing="latent")
    with pytest.raises(cace.DataError, match="no column"):
        cace.sensitivity(odin, received=["attended", "nope"])
