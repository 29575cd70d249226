import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from trials import model_of, quick_fit, varied

import cace_pymc as cace
from cace_pymc import _compat
from cace_pymc.results.diagnostics import misfit

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")


def test_one_fit_holds_both_views(case, tmp_path):
    fit, posterior = case.fit, case.fit.idata.posterior
    own, robust = fit.effects(robust=False), fit.effects(robust=True)
    assert_frame_equal(robust, fit.effects())
    assert_allclose(own["mean"], posterior["estimand_model"].mean(("chain", "draw")))
    assert_frame_equal(own[["r_hat", "ess_bulk"]], robust[["r_hat", "ess_bulk"]])
    known = fit.identification()[: len(own)]
    is_own = known["view"].eq("model-based")
    assert own["mean"].eq(robust["mean"]).equals(is_own) and not is_own.all()
    assert is_own[known["basis"] != "identified"].all()
    assert "Model-based" in repr(own) and "Randomisation-based" in repr(robust)
    assert "(randomisation-based" in repr(fit) and "fit.effects(robust=False)" in repr(fit)
    fit.save(tmp_path / "fit.nc", include_data=False)
    assert_frame_equal(cace.load(tmp_path / "fit.nc").effects(robust=False), own)


def test_priors_choose_the_models_own_view_unless_told(fits):
    case = fits("TwoArm")
    own = quick_fit(varied(case.model, robust=False), draws=300)
    assert_frame_equal(own.effects(), case.fit.effects(robust=False))
    assert_frame_equal(own.effects(robust=True), case.fit.effects())
    assert "Effects (model-based)" in repr(own) and "randomisation-based" in repr(own)
    for robust, view in ((None, "model-based"), (True, "randomisation-based")):
        fit = quick_fit(varied(case.model, priors={"effect": "Normal(0, 0.02)"}, robust=robust))
        assert fit.identification()["view"].eq(view).all()
        assert (fit.identification()["basis"][0] == "identified") == bool(robust)


def test_priors_replaced_in_pymc_do_the_same(fits):
    _compat.arviz()
    import pymc as pm

    case = fits("TwoArm")
    built = case.model.build(effect=lambda name, dims: pm.Laplace(name, 0, 2))
    groups = {
        "posterior": _compat.groups_of(case.fit.idata)["posterior"],
        "constant_data": xr.Dataset(
            {
                data.name: ([f"{data.name}_{k}" for k in range(data.ndim)], data.get_value())
                for data in built.data_vars
            }
        ),
    }
    fit = case.model.results(_compat.make_idata(groups))
    assert fit.identification()["view"].eq("model-based").all()
    assert (
        fit.diagnostics().table.set_index("check")["status"]["effect moves with its prior"]
        == "not run"
    )


@pytest.mark.parametrize("robust", [True, False])
def test_the_report_and_plots_say_which_view_they_show(fits, robust, tmp_path):
    fit = quick_fit(varied(fits("Longitudinal").model, robust=robust), draws=30)
    name = "randomisation-based" if robust else "model-based"
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"Effects ({name})" in page and f"Effects were {name}" in page
    assert ("; outcome model." in page) != robust
    for axes in (fit.plot_effects(), fit.plot_effects_over_time()):
        assert name in axes.get_legend().get_texts()[0].get_text()


def test_a_sweep_of_priors_shows_the_view_that_priors_move(fits):
    model, short = fits("TwoArm").model, {"draws": 20, "tune": 50, "progressbar": False}
    assert cace.sensitivity(model, priors=[None, "paper"], **short)["view"].eq("model-based").all()
    both = cace.sensitivity(model, robust=[True, False], **short)
    assert both["view"].eq("model-based").tolist() == (~both["robust"]).tolist()


def test_weights_are_never_ignored():
    frame = cace.simulate.two_arm(200, random_seed=1).assign(w=np.arange(200) % 5 + 1)
    for options in ({"robust": False}, {"priors": "paper"}):
        with pytest.raises(ValueError, match="robust=True for weighted effects"):
            model_of(cace.TwoArm, frame, weights="w", **options)
    model = model_of(cace.TwoArm, frame, weights="w")
    with pytest.raises(ValueError, match="no sampling weights"):
        model.maximum_likelihood()
    assert "weighted by w" in repr(quick_fit(model, draws=20).effects())
    partial = quick_fit(varied(model, exclusion=False), draws=20).diagnostics().table
    assert "CACE" in partial.set_index("check")["finding"]["effect is not weighted"]


def test_robust_must_be_a_flag(fits):
    with pytest.raises(ValueError, match="robust must be"):
        varied(fits("TwoArm").model, robust="yes")
    with pytest.raises(ValueError, match="robust must be"):
        fits("TwoArm").fit.effects(robust="no")


def test_the_other_view_is_judged_once_when_it_is_first_needed(monkeypatch):
    calls, checked = [], misfit.after_fitting
    monkeypatch.setattr(misfit, "after_fitting", lambda *a: calls.append(1) or checked(*a))
    frame = cace.simulate.two_arm(200, random_seed=1)
    fit = quick_fit(model_of(cace.TwoArm, frame))
    assert fit.effects()["mean"].notna().all() and not calls
    copied = pickle.loads(pickle.dumps(fit))
    verdicts = [own._in_other_view.diagnostics().table for own in (fit, copied)]
    assert len(calls) == 1
    direct = quick_fit(model_of(cace.TwoArm, frame, robust=False)).diagnostics().table
    assert misfit.OF_MODEL in set(direct["check"]) and all(map(direct.equals, verdicts))
