import numpy as np
import pandas as pd
import pytest
from trials import read_cross_section, read_repeated


@pytest.fixture
def frame():
    """Six controls, then six offered treatment, of whom four took it."""
    return pd.DataFrame(
        {
            "z": [0] * 6 + [1] * 6,
            "d": [0] * 6 + [1, 1, 0, 1, 0, 1],
            "y": [10.5, 12, 9.25, 14, 11, 13.5, 8, 7.5, 12.5, 6, 10, 9],
            "age": [31.5, 45, 52, 38, 61, 29, 47, 55, 33, 41, 58, 36],
            "centre": ["Zürich", "Málaga", "Leeds"] * 4,
        }
    )


@pytest.fixture
def read():
    def read(data, **changes):
        roles = {"assigned": "z", "received": "d", "outcome": "y"}
        return read_cross_section(data, **roles | changes)

    return read


@pytest.fixture
def assert_as_clean(frame):
    """Check that a trial holds the numbers that `frame` began with."""
    clean = frame.copy()

    def check(trial):
        assert trial.arm.tolist() == clean.z.tolist()
        assert trial.received.tolist() == clean.d.tolist()
        assert trial.outcome.tolist() == clean.y.tolist()

    return check


@pytest.fixture
def long():
    """Three controls (id 2 is treated on day 45), and three offered (id 6 never is)."""
    return pd.DataFrame(
        {
            "id": np.repeat([1, 2, 3, 4, 5, 6], 3),
            "t": [30, 60, 90] * 6,
            "z": np.repeat([0, 0, 0, 1, 1, 1], 3),
            "d": [0, 0, 0, 0, 1, 1, 0, 0, 0, 1, 1, 1, 1, 1, 1, 0, 0, 0],
            "when": np.repeat([np.nan, 45, np.nan, 0, 10, np.nan], 3),
            "y": np.arange(18) + 0.5,
            "age": np.repeat([31.5, 45, 52, 38, 61, 29], 3),
        }
    )


@pytest.fixture
def read_long():
    def read(data, **changes):
        roles = {"assigned": "z", "received": "d", "outcome": "y", "id": "id", "time": "t"}
        return read_repeated(data, **roles | {"receipt": "cumulative"} | changes)

    return read
