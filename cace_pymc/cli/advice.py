"""The library's advice, reworded for someone who is typing flags."""

import re

from cace_pymc.cli.arguments import BUILDER_FLAGS, SAMPLING_FLAGS, flag

_KEYWORDS = [name for flags in (*BUILDER_FLAGS.values(), SAMPLING_FLAGS) for name in flags]
_MODELS = {
    "MultiArm": "multi-arm",
    "Longitudinal": "longitudinal",
    "Switching": "switching",
    "Markov": "markov",
}


def in_flags(message: str) -> str:
    message = message.replace("robust=True", "--robust").replace("robust=False", "--no-robust")
    message = re.sub(r"\bfit\((\w+=[^)]*)\)", lambda found: found[1].replace(",", ""), message)
    message = re.sub(
        rf"(?<![\w'-])({'|'.join(_KEYWORDS)})=(?=([\w'\"\[]?))",
        lambda found: flag(found[1]) + " " * bool(found[2]),
        message,
    )
    names = rf"(?<=[Uu]se )({'|'.join(_MODELS)})\b|(?<=, )Switching\b|(?<= or )Markov\b"
    return re.sub(names, lambda found: f"--model {_MODELS[found[0]]}", message)
