"""Each kernel against its paper's likelihood, written out independently."""

import itertools

import brute_force
import numpy as np
import pytest
import trials
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from trials import by_entry, model_of, somewhere

import cace_pymc as cace

FAMILIES = ["normal", "student", "bernoulli", "poisson", "negative_binomial"]


@pytest.mark.parametrize(
    ("family", "options"),
    [(family, {}) for family in FAMILIES]
    + [("normal", {"exclusion": value}) for value in (False, "equal", -0.7)]
    + [
        ("normal", {"effect_by": "kind"}),
        ("student", {"variance": "by_stratum"}),
        ("bernoulli", {"missing": "latent"}),
        ("poisson", {"missing": "latent", "exclusion": False}),
        ("normal", {"slopes": "by_stratum"}),
        ("bernoulli", {"modifiers": "x", "missing": "latent"}),
        ("negative_binomial", {"modifiers": "x", "slopes": "by_stratum", "effect_by": "kind"}),
        ("normal", {"exclusion": "Normal(0.2, 1)"}),
        ("poisson", {"exclusion": {"never-taker": "Normal(0.2, 1)", "always-taker": -0.4}}),
        ("normal", {"exclusion": {"always-taker": 0.4}}),
    ],
)
def test_two_arm(family, options):
    frame = trials.two_arm_frame(family)
    likelihood, theta, v = somewhere(model_of(cace.TwoArm, frame, covariates=["x"], **options))
    terms = np.prod(brute_force.two_arm_terms(frame, v, family, options.get("exclusion", True)), 0)
    assert_allclose(by_entry(likelihood, theta), np.log(terms.sum(axis=1)), atol=1e-10)
    assert_allclose(likelihood.value_and_gradient(theta)[0], np.log(terms.sum(axis=1)).sum())
    assert_allclose(likelihood.membership(theta), terms / terms.sum(axis=1)[:, None], atol=1e-10)


@pytest.mark.parametrize("options", [{}, {"modifiers": "x"}])
def test_random_intercepts(options):
    frame = trials.two_arm_frame(clusters=8, cluster_sd=0.5)
    likelihood, theta, v = somewhere(model_of(cace.TwoArm, frame, covariates=["x"], **options))
    assert "compliance_cluster_z" in v
    terms = np.prod(brute_force.two_arm_terms(frame, v), axis=0)
    assert_allclose(by_entry(likelihood, theta), np.log(terms.sum(axis=1)), atol=1e-10)


def test_clusters_that_comply_as_one():
    frame = trials.two_arm_frame("bernoulli", clusters=16)
    frame["received"] = 1.0 * (frame["arm"].eq("treatment") & (frame["cluster"] % 3 > 0))
    model = model_of(cace.TwoArm, frame)
    assert "each cluster belongs to one" in " ".join(repr(model).split())
    likelihood, theta, v = somewhere(model)
    shares, densities = brute_force.two_arm_terms(frame, v, "bernoulli")

    def joint(members):
        return np.log(shares[0] @ densities[members].prod(axis=0))

    rooms = frame.groupby("cluster").indices
    assert_allclose(likelihood.value_and_gradient(theta)[0], sum(map(joint, rooms.values())))
    given_the_rest = [
        joint(rooms[room]) - joint(np.setdiff1d(rooms[room], i))
        for i, room in enumerate(frame["cluster"])
    ]
    assert_allclose(by_entry(likelihood, theta), given_the_rest, atol=1e-10)


@given(st.integers(0, 1000))
def test_three_arms_with_counts(seed):
    frame = cace.datasets.three_arm()
    roles = {"assigned": "arm", "received": "took", "outcome": "success", "counts": "n"}
    likelihood, theta, v = somewhere(cace.MultiArm(frame, **roles, priors="paper"), seed)
    expected = brute_force.three_arm(frame, v)
    assert_allclose(by_entry(likelihood, theta), expected)
    assert_allclose(likelihood.value_and_gradient(theta)[0], frame["n"] @ expected)


@given(st.integers(0, 1000))
def test_only_identical_participants_share_a_row(seed):
    frame = cace.simulate.two_arm(200, family="bernoulli", follow_up=0.8, random_seed=seed)
    frame["x"] = frame["x"].round().clip(-1, 1)
    likelihood = model_of(cace.TwoArm, frame, covariates=["x"])._analysis.likelihood
    kind = frame.groupby(["arm", "received", "y", "x"], dropna=False).ngroup()
    pairs = set(zip(kind, likelihood.row_of_entry, strict=True))
    assert len(pairs) == kind.nunique() == len(likelihood.weight)


@pytest.mark.parametrize("family", ["normal", "negative_binomial"])
def test_pooled_multi_arm(family):
    frame = cace.simulate.multi_arm(60, family=family, uptake=0.6, random_seed=1)
    likelihood, theta, v = somewhere(model_of(cace.MultiArm, frame))
    expected = np.zeros(len(frame))
    for (i, row), stratum in itertools.product(frame.iterrows(), v["stratum"].values):
        accepted = stratum.split("+")
        if row["received"] == (row["arm"] in accepted):
            eta = v["intercept"] + v["intercept_deviation"].sel(stratum=stratum)
            for arm in {"A", "B"} - set(accepted):
                eta = eta + v["gap"].sel(behaviour=f"refuses {arm}")
            if row["received"]:
                eta = eta + v["effect"].sel(treatment=row["arm"])
                eta = eta + v["effect_deviation"].sel(contrast=f"{row['arm']} in {stratum}")
            share = float(v["share"].sel(stratum=stratum))
            expected[i] += share * brute_force.density(family, row["y"], float(eta), v, stratum)
    assert_allclose(by_entry(likelihood, theta), np.log(expected))


@pytest.mark.parametrize(("priors", "offer"), [(None, 0), ("paper", 0), (None, 0.7)])
def test_longitudinal(priors, offer):
    frame = trials.longitudinal_frame()
    model = model_of(cace.Longitudinal, frame, covariates=["x"], priors=priors, exclusion=offer)
    likelihood, theta, v = somewhere(model)
    expected = brute_force.longitudinal(frame, v, offer)
    assert_allclose(by_entry(likelihood, theta), expected, atol=1e-9)


@pytest.mark.parametrize("ratio", [1.0, 0.6])
def test_switching_by_visits(ratio):
    frame = trials.switching_frame()
    options = {"control_effect_ratio": ratio, "informative_delay": False}
    model = model_of(cace.Switching, frame, covariates=["x"], **options)
    likelihood, theta, v = somewhere(model)
    assert {"Late treatment", "Never-takers"} <= {
        a["assumption"] for a in model._account.assumptions
    }
    possible = (likelihood.membership(theta) > 0).sum(axis=1)[likelihood.trial.arm == 0]
    assert possible.max() > 3
    assert_allclose(by_entry(likelihood, theta), brute_force.switching(frame, v, ratio), atol=1e-9)


@pytest.mark.parametrize("onset", ["gradual", "immediate"])
def test_switching_by_days(onset):
    frame = trials.switching_frame(clock="days", onset=onset, control_effect_ratio=0.8)
    likelihood, theta, v = somewhere(model_of(cace.Switching, frame, covariates=["x"]))
    days = frame.attrs["columns"]["schedule"]
    expected = brute_force.switching(frame, v, 0.8, days, onset == "immediate")
    assert_allclose(by_entry(likelihood, theta), expected, atol=1e-9)


def test_the_clocks_agree_when_treatment_follows_evenly_spaced_visits():
    frame = cace.simulate.switching(80, never_taker_share=0.1, random_seed=2)
    waited = frame["received"].eq(0).groupby(frame["id"]).transform("sum")
    frame["treated_at"] = (30.0 * waited).where(waited < 5)
    days = {"clock": "days", "treated_at": "treated_at", "schedule": [30, 60, 90, 120, 150]}
    likelihood, theta, _ = somewhere(model_of(cace.Switching, frame))
    other = model_of(cace.Switching, frame, received=None, **days)._analysis.likelihood
    assert_allclose(by_entry(likelihood, theta), by_entry(other, theta))


@pytest.fixture(scope="module")
def markov_case():
    frame = trials.markov_frame()
    likelihood, theta, _ = somewhere(model_of(cace.Markov, frame, priors="paper", rho=0.6))
    # Uncentred terms need values near the data, or the quadrature would miss the mass.
    layout = likelihood.layout
    for name, value in {"gamma_0": 0.3, "theta_0": -0.1, "compliance_slope": 0.05}.items():
        theta[layout.slices[name]] = value
    theta[layout.slices["intercept"]][2:] -= 1.3
    v = trials.parameter_dataset(layout, theta[None, None]).isel(chain=0, draw=0)
    expected = [
        brute_force.markov_person(
            person["y"].to_numpy(),
            person["received"].to_numpy(),
            int(person["arm"].iloc[0] == "treatment"),
            person[["female", "baseline"]].iloc[0].to_numpy(),
            v,
            0.6,
            nodes=41,
        )
        for _, person in frame.groupby("id")
    ]
    return likelihood, theta, np.array(expected)


def test_markov_equals_the_papers_bivariate_form(markov_case):
    """Integrate the kernel over u and the gaps, every person at once on a shared grid."""
    likelihood, theta, expected = markov_case
    trial, at = likelihood.trial, likelihood.layout.slices
    assert set(trial.arm[(likelihood.gap_of >= 0).any(axis=1)]) == {0, 1}
    assert (likelihood.followed < 3).any()
    visit_of_u = np.nonzero(likelihood.u_of >= 0)[1]
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    gaps, step = np.linspace(-7, 7, 57, retstep=True)
    grids = [list(zip(nodes, weights / weights.sum(), strict=True))] * 2
    grids.append(list(zip(gaps, step * stats.norm.pdf(gaps), strict=True)))
    total, theta = 0.0, theta.copy()
    for (u0, w0), (u1, w1), (gap, w2) in itertools.product(*grids):
        theta[at["u"]] = np.where(visit_of_u == 0, u0, u1)
        theta[at["gap"]] = likelihood.gap_mean + likelihood.gap_sd * gap
        total += w0 * w1 * w2 * np.exp(likelihood.detail(theta)[:, 0])
    assert_allclose(np.log(total), expected, atol=1e-6)


def test_markov_with_levels_is_the_papers_model_of_departures_from_them():
    frame = cace.simulate.markov(12, visits=3, random_seed=4)
    options = {"priors": "paper", "rho": 0.6, "person_level": True}
    likelihood, theta, _ = somewhere(model_of(cace.Markov, frame, **options))
    layout, rng = likelihood.layout, np.random.default_rng(0)
    for name, value in {"gamma_0": 0.3, "theta_0": -0.1, "compliance_slope": 0.05}.items():
        theta[layout.slices[name]] = value
    theta[layout.slices["intercept"]][2:] -= 1.3
    v = trials.parameter_dataset(layout, theta[None, None]).isel(chain=0, draw=0)
    nodes, weights = np.polynomial.hermite_e.hermegauss(11)

    def given_level(person, level):
        keenness = v["theta_level"] * level
        shifted = v.assign(
            alpha_0=v["alpha_0"] + keenness, theta_t=v["theta_t"] + keenness + v["theta_0"] * level
        )
        z, w = int(person["arm"].iloc[0] == "treatment"), person[["female", "baseline"]].iloc[0]
        record = person["y"].to_numpy() - level, person["received"].to_numpy(), z, w.to_numpy()
        return brute_force.markov_person(*record, shifted, 0.6, nodes=41)

    people, sd = [person for _, person in frame.groupby("id")], float(v["level_sd"])
    at_own = [given_level(*own) for own in zip(people, sd * v["level_z"].values, strict=True)]
    finest, p = likelihood.integrals()[-1], layout.split(theta)
    own = np.concatenate([p[name].ravel() for name in finest.layout.slices])
    assert finest.value_and_gradient(own)[0] == pytest.approx(sum(at_own), abs=1e-5)

    some = np.arange(6)
    expected = [
        np.log(weights @ np.exp([given_level(people[i], sd * z) for z in nodes]) / weights.sum())
        for i in some
    ]
    runs = np.array([likelihood.pointwise(theta, rng) for _ in range(30)])
    assert_allclose(runs.mean(axis=0)[some], expected, atol=0.01)
    assert runs.std(axis=0).max() < 0.05


def test_markov_particle_filter_integrates_the_latents(markov_case):
    likelihood, theta, expected = markov_case
    rng = np.random.default_rng(0)
    runs = np.array([likelihood.pointwise(theta, rng) for _ in range(50)])
    assert_allclose(runs.mean(axis=0), expected, atol=0.01)
    assert runs.std(axis=0).max() < 0.05
