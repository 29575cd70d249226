"""Completing public docstrings, so that a parameter that many functions share is described once."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Documented = TypeVar("Documented")

_COMMON = """
prob : float
    The probability of each interval.
robust : bool
    True for the randomisation-based view, and False for the model's own posterior. By default it
    is the view that the model was made with.
random_seed : int or numpy.random.Generator
    The seed that makes the result repeatable. With None, a new one is drawn.
progressbar : bool
    Whether to show progress.
ax : matplotlib.axes.Axes or sequence of them
    Where to draw, with one axes for each panel. By default a new figure is made.
"""
CHECKING = """
statistics : dict
    Your own statistics, as name to function. A function gets the trial or a replicate as a frame,
    with the columns id, time (if repeated), assigned, received (an arm's label, or "none"),
    outcome, any status, the covariates and, after a fit, each person's imputed stratum. One with a
    second argument also gets that draw's parameters, by name. It returns a number or a Series.
by : str or list of str
    Columns of that frame. Your own statistics are computed within each of their values.
summary : bool
    False gives a row for each check and draw, with its `observed` and `replicated` values.
draws : int
    The number of replicates.
binned : bool
    Whether to score the bin that each outcome lies in, as `family="flexible"` does, so that other
    families can be compared with it.
"""
_SET_UP = {
    "fit": "fit = model.fit(random_seed=1, progressbar=False)",
    "model": 'roles = {"assigned": "arm", "received": "attended", "outcome": "bdi6"}\n'
    'model = cace.TwoArm(cace.datasets.odin(), **roles, covariates=["bdi0"])',
    "cace": "import cace_pymc as cace",
}
"""What an example gets if it uses one of these names without making it."""
_HEADING = re.compile(r"\n\n(\w[\w ]*)\n-+\n")
_ENTRY = re.compile(r"^\**(\w+)(?: : (.*))?\n((?: .*\n?)+)", re.MULTILINE)
_ORDER = ("Parameters", "Returns", "Attributes", "Notes", "References", "Examples")


def _parameters(function: Any, listed: str) -> str:
    """In the signature's order and with its defaults. A later entry overrides an earlier one."""
    entries = {name: (kind, text.rstrip()) for name, kind, text in _ENTRY.findall(listed)}
    lines = []
    for name, parameter in inspect.signature(function).parameters.items():
        if name == "self":
            continue
        kind, text = entries[name]
        if parameter.default is None:
            kind += ", optional"
        elif parameter.default is not parameter.empty:
            kind += f", default {parameter.default!r}".replace("'", '"')
        stars = "**" * (parameter.kind is parameter.VAR_KEYWORD)
        stars += "*" * (parameter.kind is parameter.VAR_POSITIONAL)
        lines.append(f"{stars}{name} : {kind}\n{text}")
    return "\n".join(lines)


def _runnable(example: str) -> str:
    for name, lines in _SET_UP.items():
        # The first statement that uses the name, with the lines that continue it.
        use = re.search(rf"^>>> (.*\n\.\.\. )*?.*(?<![.\w]){name}[.,)]", example, re.MULTILINE)
        if use and f">>> {name} = " not in example:
            set_up = "".join(f">>> {line}\n" for line in lines.splitlines())
            at = use.start() if name == "fit" else 0
            example = example[:at] + set_up + example[at:]
    return example


def _complete(target: Any, shared: str) -> None:
    if not target.__doc__:  # Python was told to drop docstrings.
        return
    summary, *parts = _HEADING.split(inspect.cleandoc(target.__doc__))
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    is_class = inspect.isclass(target)
    if "Parameters" in sections or not (is_class or isinstance(target, property)):
        listed = "\n".join([_COMMON, shared, sections.get("Parameters", "")])
        sections["Parameters"] = _parameters(target.__init__ if is_class else target, listed)
    sections["Examples"] = _runnable(sections.get("Examples", ""))
    shown = (
        f"{name}\n{'-' * len(name)}\n{sections[name]}" for name in _ORDER if sections.get(name)
    )
    target.__doc__ = "\n\n".join([summary, *shown])


def documented(shared: str = "", methods: bool = True) -> Callable[[Documented], Documented]:
    """For a function, or a class and its public methods. `shared` is in numpydoc's form."""

    def decorate(target: Any) -> Any:
        _complete(target, shared)
        for name, member in vars(target).items() if inspect.isclass(target) and methods else ():
            member = getattr(member, "__func__", member)
            if not name.startswith("_") and inspect.isfunction(member) and member.__doc__:
                _complete(member, shared)
        return target

    return decorate
