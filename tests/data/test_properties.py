import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from trials import read_cross_section, read_repeated

from cace_pymc.data.terms import redundant

ROLES = {"assigned": "z", "received": "d", "outcome": "y", "missing_codes": []}
ARM = [0, 0, 0, 1, 1, 1]
TOOK = [0, 0, 0, 1, 1, 0]
NAMES = st.text("abcXYZ 12é", max_size=5).map(lambda text: f"arm {text.strip()}.")


@given(
    st.lists(st.floats(-1e12, 1e12), min_size=5, max_size=5, unique=True),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
)
def test_numbers_survive_a_file_exactly(tmp_path_factory, values, style):
    frame = pd.DataFrame({"z": ARM, "d": TOOK, "y": [0.5, *values]})
    path = tmp_path_factory.mktemp("trial") / "trial.csv"
    frame.to_csv(path, sep=style[0], decimal=style[1], index=False)
    assert read_cross_section(path, **ROLES).outcome.tolist() == frame.y.tolist()


@given(st.lists(NAMES, min_size=2, max_size=2, unique_by=lambda name: str(name.lower().split())))
def test_the_named_control_is_arm_zero_whatever_the_labels(labels):
    labels = np.array(labels)
    frame = pd.DataFrame({"z": labels[ARM], "d": labels[TOOK], "y": np.arange(6.0)})
    trial = read_cross_section(frame, **ROLES, control=labels[0])
    assert (trial.arm.tolist(), trial.received.tolist()) == (ARM, TOOK)


@given(st.permutations(range(18)), st.sets(st.sampled_from([1, 2, 7, 8, 13, 14, 16])))
def test_row_order_and_absent_rows_move_no_outcome(order, absent):
    person, visit = np.divmod(np.arange(18), 3)
    frame = pd.DataFrame(
        {"id": [f"P{5 * i}" for i in person], "t": visit + 1, "y": np.arange(18.0)}
    )
    frame = frame.assign(z=np.take(ARM, person), d=np.take(TOOK, person))
    shuffled = frame.iloc[order].drop(list(absent))
    trial = read_repeated(shuffled, **ROLES, id="id", time="t", receipt="constant")
    np.testing.assert_array_equal(trial.outcome.ravel(), frame.y.mask(frame.index.isin(absent)))
    assert trial.received.tolist() == [[took] * 3 for took in TOOK]


@given(st.lists(st.lists(st.integers(0, 2), min_size=6, max_size=6), min_size=1, max_size=8))
def test_redundant_columns_account_for_the_rank(columns):
    matrix = np.array(columns, dtype=float).T
    rank = np.linalg.matrix_rank(np.column_stack([np.ones(6), matrix]))
    assert len(columns) - len(redundant(matrix)) == rank - 1
