import io
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cace_pymc as cace

PLOTS = [name for name in dir(cace.Fit) if name.startswith("plot_")]
ONLY_FOR = {
    "plot_effects_over_time": {"Longitudinal", "Switching", "Markov"},
    "plot_trajectories": {"Longitudinal", "Switching"},
    "plot_before_switching": {"Switching"},
    "plot_distributions": {"TwoArm", "MultiArm", "Dose", "HeadToHead"},
    "plot_dose_response": {"Dose"},
    "plot_conditional_effects": set(),
    "plot_subgroups": set(),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_draws_on_its_own_axes_or_on_given_ones(case, name):
    column = ["baseline" if case.name == "Markov" else "x"] * (name == "plot_conditional_effects")
    plot = partial(getattr(case.fit, name), *column)
    if case.name not in ONLY_FOR.get(name, {case.name}):
        with pytest.raises(ValueError, match=r"model|modifiers|effect_by|survivor_gap"):
            plot()
        return
    own = np.ravel(plot())
    own[0].figure.savefig(io.BytesIO(), format="png", dpi=30)
    given = np.ravel(plt.subplots(1, len(own))[1])
    assert list(np.ravel(plot(ax=given))) == list(given)
    assert all(ax.has_data() and ax.get_xlabel() for ax in given)


def test_plots_show_the_tables_numbers(fits):
    fit = fits("Longitudinal").fit
    caces = fit.effects().query("estimand == 'CACE'")
    assert_allclose(fit.plot_effects_over_time().lines[0].get_ydata(), caces["mean"])
    whisker = fit.plot_effects().collections[0].get_segments()[0]
    assert_allclose(whisker[:, 0], caces[["lower", "upper"]].iloc[0])


def test_fitted_means_have_intervals_that_hold_the_observed_ones(fits):
    offered = fits("TwoArm").fit.plot_fitted()[1]
    assert [
        label.get_text() for label in fits("TwoArm").fit.plot_fitted()[0].get_yticklabels()
    ] == [
        "complier",
        "never-taker",
    ]
    limits = np.array(offered.collections[0].get_segments())[:, :, 0]
    frame = fits("TwoArm").frame.query("arm == 'treatment'")
    observed = frame.groupby("received")["y"].mean().to_numpy()[::-1]
    assert_allclose(offered.lines[1].get_xdata(), observed)
    assert (limits[:, 0] < observed).all() and (observed < limits[:, 1]).all()
