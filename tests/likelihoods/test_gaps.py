"""Scattered missed visits, which use the complete record's precision matrix."""

import brute_force
import numpy as np
import pytest
import trials
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from trials import by_entry, model_of, somewhere

import cace_pymc as cace
from cace_pymc.likelihoods.trajectory import packing


def diary(seed, missed, visits=7):
    frame = cace.simulate.longitudinal(
        40, effects=np.linspace(1, 0.3, visits), always_taker_share=0.15, random_seed=1
    )
    return frame.assign(y=frame["y"].mask(np.random.default_rng(seed).random(len(frame)) < missed))


@given(st.integers(0, 1000), st.floats(0.05, 0.5))
def test_any_gaps_give_the_density_of_the_visits_that_were_seen(seed, missed):
    frame = diary(seed, missed)
    likelihood, theta, v = somewhere(model_of(cace.Longitudinal, frame, covariates=["x"]))
    assert len(likelihood.kernel_data()["gap_visits"]) > 0
    assert_allclose(by_entry(likelihood, theta), brute_force.longitudinal(frame, v, 0), atol=1e-9)


@pytest.mark.parametrize(
    "make",
    [
        lambda: model_of(cace.Longitudinal, diary(1, 0.3), covariates=["x"]),
        lambda: model_of(cace.Switching, trials.switching_frame(), informative_delay=False),
        lambda: trials.general_model("longitudinal")[1],
        lambda: trials.general_model("periods")[1],
    ],
    ids=["longitudinal", "switching", "general", "periods"],
)
def test_the_gradient_is_that_of_a_factorisation_for_each_pattern(make, monkeypatch):
    found = []
    for patterns in (lambda seen, _: seen, lambda seen, _: np.ones_like(seen)):
        monkeypatch.setattr(packing, "_patterns", patterns)
        likelihood, theta, _ = somewhere(make())
        found.append(np.append(*likelihood.value_and_gradient(theta)))
    assert_allclose(*found, rtol=1e-8, atol=1e-8)
