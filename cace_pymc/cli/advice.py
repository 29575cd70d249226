"""The library's advice, reworded for someone who is typing flags."""

import ast
import re
import shlex

from cace_pymc.cli.arguments import BUILDER_FLAGS, SAMPLING_FLAGS, flag

_KEYWORDS = [name for flags in (*BUILDER_FLAGS.values(), SAMPLING_FLAGS) for name in flags]
_MODELS = {
    "TwoArm": "two-arm",
    "MultiArm": "multi-arm",
    "Longitudinal": "longitudinal",
    "Switching": "switching",
    "Markov": "markov",
    "Dose": "dose",
    "HeadToHead": "head-to-head",
}


def _as_entries(found: re.Match[str]) -> str:
    try:
        pairs = ast.literal_eval(found[2]).items()
    except (SyntaxError, ValueError, AttributeError):
        return found[0]
    return shlex.join([flag(found[1]), *(f"{column}={value}" for column, value in pairs)])


def in_flags(message: str) -> str:
    message = re.sub(r"\b(subset|blank_means)=(\{.*?\})", _as_entries, message)
    message = message.replace("robust=True", "--robust").replace("robust=False", "--no-robust")
    message = re.sub(r"\bfit\((\w+=[^)]*)\)", lambda found: found[1].replace(",", ""), message)
    message = re.sub(
        rf"(?<![\w'-])({'|'.join(_KEYWORDS)})=(?=([\w'\"\[]?))",
        lambda found: flag(found[1]) + " " * bool(found[2]),
        message,
    )
    names = rf"(?<=[Uu]se )({'|'.join(_MODELS)})\b|(?<=, )Switching\b|(?<= or )Markov\b"
    return re.sub(names, lambda found: f"--model {_MODELS[found[0]]}", message)
