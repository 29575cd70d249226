"""Small awkward trials, and ways to look inside the models built from them."""

import copy
import ctypes
import dataclasses
import itertools
import warnings
from types import SimpleNamespace

import numpy as np
import over_time
import pandas as pd

import cace_pymc as cace
from cace_pymc import data
from cace_pymc.options.roles import OneOutcomeRoles, RepeatedRoles
from cace_pymc.results.draws import parameter_dataset


def model_of(builder, frame, **options):
    return builder(frame, **(frame.attrs["columns"] | options))


def varied(model, **changes):
    other = copy.copy(model)
    other._specification = model._specification.varied(**changes)
    return other


def _roles_and_reading(declared, keywords):
    names = {field.name for field in dataclasses.fields(declared)}
    roles = declared(**{name: value for name, value in keywords.items() if name in names})
    return roles, {name: value for name, value in keywords.items() if name not in names}


def read_cross_section(source, max_arms=2, **keywords):
    roles, reading = _roles_and_reading(OneOutcomeRoles, keywords)
    return data.read_cross_section(data.load_table(source, **reading), roles, reading, max_arms)


def read_repeated(source, receipt, needs_days=False, max_visits=30, **keywords):
    roles, reading = _roles_and_reading(RepeatedRoles, keywords)
    table = data.load_table(source, **reading)
    return data.read_repeated(table, roles, reading, receipt, needs_days, max_visits)


def quick_fit(model, **settings):
    """For runs too short to converge, in tests that are not about convergence."""
    settings = {"draws": 200, "tune": 200, "chains": 2, "random_seed": 1} | settings
    with warnings.catch_warnings(action="ignore", category=cace.DiagnosticsWarning):
        return model.fit(progressbar=False, **settings)


def full_fit(model, **settings):
    """Warnings are errors in tests, so this also asserts that the diagnostics pass."""
    return model.fit(progressbar=False, **({"random_seed": 1} | settings))


def effect_row(table, **key):
    key = {"estimand": "CACE", "scale": "difference"} | key
    rows = table[np.all([table[name] == value for name, value in key.items()], axis=0)]
    rows = rows if "group" in key else rows[rows["group"].isna()]
    assert len(rows) == 1
    return rows.iloc[0]


def assert_recovers(fit, frame, estimands=("CACE", "ITT")):
    """Every true effect lies within 3.5 posterior sds, in both views."""
    truths = [t for t in frame.attrs["truth"] if t["estimand"] in estimands]
    if "treatment" in truths[0]:
        truths = [t for t in truths if t["estimand"] != "ITT" or t["reference"] == "control"]
    for truth, robust in itertools.product(truths, (True, False)):
        key = {name: value for name, value in truth.items() if name != "value"}
        row = effect_row(fit.effects(robust=robust), **key)
        assert abs(row["mean"] - truth["value"]) < 3.5 * row["sd"], (truth, row)


def somewhere(model, seed=0):
    """A likelihood, a random theta, and that theta's natural values."""
    likelihood = model._analysis.likelihood
    layout = likelihood.layout
    theta = layout.start + layout.unit * np.random.default_rng(seed).uniform(-1, 1, layout.size)
    return likelihood, theta, parameter_dataset(layout, theta[None, None]).isel(chain=0, draw=0)


def fused(likelihood, position):
    """The status, log posterior and gradient that the sampler gets."""
    from cace_pymc.sampling import posterior_kernel

    packed = posterior_kernel.pack(likelihood)
    call = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
    gradient, value = np.empty(len(position)), np.empty(1)
    pointers = (array.ctypes.data for array in (position, gradient, value, packed.table))
    status = call(posterior_kernel.log_posterior.address)(len(position), *pointers)
    return status, value[0], gradient


def by_entry(likelihood, theta):
    return likelihood.detail(theta)[likelihood.row_of_entry, 0]


def two_arm_frame(family="normal", **options):
    """Two-sided, with missing outcomes and receipt, and a treatment type in the treated arm."""
    frame = cace.simulate.two_arm(
        80,
        family=family,
        complier_share=0.55,
        always_taker_share=0.2,
        follow_up=0.85,
        random_seed=3,
        **options,
    )
    frame["received"] = frame["received"].mask(frame.index % 17 == 0)
    frame["kind"] = np.where(frame["arm"] == "control", None, np.resize(["group", "solo"], 80))
    return frame


def switching_frame(**options):
    """Dropout, skipped visits and never-takers; on the visits clock, late treatment too."""
    frame = cace.simulate.switching(
        70, never_taker_share=0.15, dropout=0.12, correlation=0.4, random_seed=5, **options
    )
    frame.loc[frame.index % 11 == 0, "y"] = np.nan
    frame.loc[frame["id"] == 9, "y"] = np.nan
    if "clock" not in options:
        treated = frame[
            frame["arm"].eq("treatment") & frame["received"].eq(1) & frame["visit"].eq(5)
        ]
        frame.loc[frame["id"].isin(treated["id"][:3]) & frame["visit"].le(2), "received"] = 0
    return frame


def longitudinal_frame():
    frame = cace.simulate.longitudinal(50, always_taker_share=0.15, dropout=0.15, random_seed=2)
    frame["received"] = frame["received"].mask(frame["id"] % 13 == 0)
    return frame


def markov_frame(n=24, visits=3):
    """Missed visits in the middle and at the end, and unknown receipt."""
    frame = cace.simulate.markov(n, visits=visits, missed=0.25, random_seed=4)
    frame["received"] = frame["received"].mask(
        frame["arm"].eq("treatment") & (frame.index % 7 == 0)
    )
    return frame


_EVERYTHING = {"covariates": ["x"], "cluster": "site", "effect_by": "age"}
GENERAL = {
    "longitudinal": (over_time.never_takers_leave, {"variance": "both", "missing": "latent"}),
    "late starts": (over_time.waiting_list, {"variance": "both", "missing": "latent"}),
    "binary": (over_time.binary, {"missing": "latent"}),
    "binary, late starts": (over_time.waiting_list, {"control_effect_ratio": 0.7}),
    "periods": (over_time.on_and_off, {"variance": "by_treatment", "control_effect_ratio": 0.7}),
}


def general_model(name, twice=False):
    """A model over time with as many options as go together, and its data."""
    design, options = GENERAL[name]
    frame = over_time.with_holes(design(70, 1))
    if name == "binary, late starts":
        frame["y"] = (frame["y"] > 0).mask(frame["y"].isna()).astype(float)
    if twice:
        other = over_time.with_holes(design(71, 2)).query("id > 0").reset_index(drop=True)
        frame = pd.concat([frame, other.assign(**frame[["x", "site", "age"]], id=other["id"] + 70)])
    is_constant = name in ("longitudinal", "binary")
    if is_constant:
        frame["received"] = frame["received"].mask(frame["id"] % 11 == 0)
    builder = cace.Longitudinal if is_constant else cace.Switching
    return frame, builder(frame, **over_time.ROLES, **_EVERYTHING, **options)


def fitted_case(name):
    """A well-specified trial with covariates and missing outcomes, its model and a short fit."""
    simulate, adjusted = cace.simulate, {"covariates": ["x"]}
    if name == "TwoArm":
        frame = simulate.two_arm(400, slope=0.5, uptake_slope=1, follow_up=0.9, random_seed=1)
    elif name == "MultiArm":
        frame = simulate.multi_arm(450, family="bernoulli", slope=0.5, random_seed=1)
    elif name == "Dose":
        frame = simulate.dose(300, slope=0.5, uptake_slope=0.5, follow_up=0.9, random_seed=1)
    elif name == "HeadToHead":
        frame = simulate.head_to_head(400, slope=0.5, follow_up=0.9, random_seed=1)
    elif name == "Survivors":
        frame = simulate.survivors(400, slope=0.5, survival_slope=0.5, follow_up=0.9, random_seed=1)
        adjusted["survivor_gap"] = -0.5
    elif name == "Longitudinal":
        frame = simulate.longitudinal(200, slope=0.5, dropout=0.1, random_seed=1)
    elif name == "Switching":
        frame = simulate.switching(250, slope=2, dropout=0.05, clock="days", random_seed=1)
    else:
        frame, adjusted = simulate.markov(100, missed=0.1, random_seed=1), {}
    model = model_of(getattr(cace, name), frame, **adjusted)
    return SimpleNamespace(name=name, frame=frame, model=model, fit=quick_fit(model, draws=300))


_RICH = {"covariates": ["x"], "missing": "latent"}
SHAPED = {
    "flexible": ("flexible", {}, _RICH | {"effect_by": "kind", "quantiles": [0.5, 0.9]}),
    "flexible, clusters": ("flexible", {"clusters": 8}, {"covariates": ["x"], "exclusion": False}),
    "ordinal": ("ordinal", {"clusters": 8}, _RICH),
    "flexible, modifiers": ("flexible", {}, {"modifiers": "x"}),
    "ordinal, slopes": ("ordinal", {}, {"covariates": ["x"], "slopes": "by_stratum"}),
    "survival, slopes": ("survival", {}, {"covariates": ["x"], "slopes": "by_stratum"}),
    "ordinal, plain": ("ordinal", {}, {}),
    "survival": ("survival", {}, _RICH | {"effect_by": "kind", "at": [0.3, 1]}),
    "competing": ("competing_risks", {}, _RICH | {"effect_by": "kind", "at": [0.3, 1]}),
    "competing, plain": ("competing_risks", {"clusters": 8}, {"exclusion": False}),
    "proportional": ("survival", {"clusters": 8}, {"hazards": "proportional", "exclusion": 0.3}),
}


def shaped_model(name):
    """A model with no fixed shape and several options, and its data. Times have ties, and zeros."""
    family, design, options = SHAPED[name]
    frame = two_arm_frame(family, **design)
    frame["y"] = frame["y"].round(1 if "event" in frame else 3)
    return frame, model_of(cace.TwoArm, frame, **options)


VARIED = ("dose", "head to head", "centres")


def varied_model(name):
    """Small, with gaps, and with whatever else each adds to the strata mixture's kernel."""
    simulate, options = cace.simulate, {"covariates": ["x"]}
    if name == "dose":
        builder, frame = cace.Dose, simulate.dose(220, follow_up=0.85, random_seed=1)
        frame["coach"], options["therapist"] = frame.index % 4, "coach"
    elif name == "head to head":
        builder = cace.HeadToHead
        frame = simulate.head_to_head(120, switch_share=(0.1, 0.1), follow_up=0.85, random_seed=1)
    else:
        builder, frame = cace.TwoArm, two_arm_frame("bernoulli", clusters=4, cluster_effect_sd=0.5)
    frame["received"] = frame["received"].mask(frame.index % 17 == 0)
    return frame, model_of(builder, frame, **options)
