import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from trials import effect_row, model_of, quick_fit

import cace_pymc as cace

PLOTS = [name for name in dir(cace.Fit) if name.startswith("plot_")]
ONLY_FOR = {
    "plot_effects_over_time": {"Longitudinal", "Switching", "Markov"},
    "plot_trajectories": {"Longitudinal", "Switching"},
    "plot_before_switching": {"Switching"},
    "plot_distributions": {"TwoArm", "MultiArm", "Dose", "HeadToHead"},
    "plot_dose_response": {"Dose"},
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_draws_on_its_own_axes_or_on_given_ones(case, name):
    plot = getattr(case.fit, name)
    if case.name not in ONLY_FOR.get(name, {case.name}):
        with pytest.raises(ValueError, match="model"):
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
    assert_allclose(fit.plot_effects().lines[0].get_xdata(), caces[["lower", "upper"]].iloc[0])


def test_the_report_is_whole_and_self_contained(case, tmp_path):
    case.fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for part in ("Participant flow", "Among compliers", "Randomisation", "Normal(", "R-hat"):
        assert part in page
    for part in ("checks are flagged", "Methods paragraph", "random_seed = 1", "nutpie 0."):
        assert part in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert ("failed its diagnostics" in page) != case.fit.diagnostics().ok
    assert not plt.get_fignums()


def test_the_report_escapes_labels_and_states_the_direction(tmp_path):
    frame = cace.simulate.two_arm(200, effect=-2, random_seed=1)
    frame["arm"] = frame["arm"].replace({"treatment": r"<script>$\oops{$"})
    fit = quick_fit(model_of(cace.TwoArm, frame.rename(columns={"y": "<i>y"}), outcome="<i>y"))
    fit.report(tmp_path / "report.html", title="<script>")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in page and "<i>" not in page and "&lt;script&gt;" in page
    assert f"an estimated {-effect_row(fit.effects())['mean']:.3f} lower with" in page
