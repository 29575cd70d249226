"""Simulated trials with known effects.

Each function returns a frame. `frame.attrs["columns"]` holds the keywords that its builder needs,
and `frame.attrs["truth"]` the true effects; `cace.study` reads both. The simulators share no
density with the likelihoods, so recovering their effects is a real test.
"""

from cace_pymc.simulate._dose import dose
from cace_pymc.simulate._head_to_head import head_to_head
from cace_pymc.simulate._markov import markov
from cace_pymc.simulate._single import multi_arm, two_arm
from cace_pymc.simulate._survivors import survivors
from cace_pymc.simulate._trajectories import longitudinal, switching

__all__ = [
    "dose",
    "head_to_head",
    "longitudinal",
    "markov",
    "multi_arm",
    "survivors",
    "switching",
    "two_arm",
]
