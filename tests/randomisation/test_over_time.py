import numpy as np
import pytest
from randomisation.designs import corrected
from trials import model_of

import cace_pymc as cace


def assert_covers(found, truths, most_sd):
    for name, truth in truths.items():
        assert abs(found[name].mean() - truth) < 3.5 * found[name].std(), name
        assert found[name].std() < most_sd


def truths_of(frame, estimands=("CACE", "ITT")):
    rows = [row for row in frame.attrs["truth"] if row["estimand"] in estimands]
    return {f"{row['estimand']} at {row['time']}": row["value"] for row in rows}


def test_a_waiting_list_with_dropout_that_follows_earlier_outcomes():
    # The benchmarks are not in the wheel, on which the smoke tests run.
    from benchmarks.scenarios import waiting_list

    model, effects = waiting_list(np.random.default_rng(0), 40_000)
    assert_covers(corrected(model), {f"CACE at y{v}": e for v, e in enumerate(effects)}, 0.04)


def test_dropout_that_would_bias_the_available_cases():
    frame = cace.simulate.longitudinal(20_000, always_taker_share=0.1, random_seed=1)
    before = frame.groupby("id")["y"].shift()
    leaves = (before > before.median()) & frame["arm"].eq("control") & (frame["id"] % 3 > 0)
    frame["y"] = frame["y"].mask(leaves.groupby(frame["id"]).cummax())
    model, truths = model_of(cace.Longitudinal, frame), truths_of(frame)
    assert_covers(corrected(model), truths, 0.15)
    available = model.classical().iloc[-1]
    assert abs(available["estimate"] - truths[f"CACE at {available['time']}"]) > 5 * available["se"]


@pytest.mark.parametrize(
    "options",
    [{}, {"clock": "days"}, {"clock": "days", "onset": "immediate"}, {"control_effect_ratio": 0.5}],
)
def test_switching(options):
    frame = cace.simulate.switching(20_000, dropout=0.08, random_seed=1, **options)
    model = model_of(cace.Switching, frame, **options)
    assert_covers(corrected(model), truths_of(frame, ["CACE"]), 0.4)


def test_with_complete_data_switching_is_the_lagged_iv_estimator():
    model = model_of(cace.Switching, cace.simulate.switching(3000, random_seed=2))
    found = corrected(model, 20_000)
    for row in model.classical().query("method == 'IV'").itertuples():
        assert found[f"CACE at {row.time}"].mean() == pytest.approx(row.estimate, abs=0.04 * row.se)
        assert found[f"CACE at {row.time}"].std() == pytest.approx(row.se, rel=0.03)


def test_markov_corrects_its_cace_only_under_the_exclusion_restriction():
    frame = cace.simulate.markov(3000, missed=0.1, random_seed=1)
    found = corrected(model_of(cace.Markov, frame), 500)
    assert_covers(found, truths_of(frame, ["ITT"]), 0.4)
    assert all(isinstance(each, str) for name, each in found.items() if "ITT" not in name)
    restricted = corrected(model_of(cace.Markov, frame, exclusion=True), 500)
    uptake = frame[frame["arm"] == "treatment"].groupby(frame.attrs["columns"]["time"])["received"]
    for time, share in uptake.mean().items():
        wald = restricted[f"ITT at {time}"].mean() / share
        assert restricted[f"CACE at {time}"].mean() == pytest.approx(wald, abs=0.03)
