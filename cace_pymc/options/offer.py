"""What `exclusion` says of an offer that does not change the treatment taken."""

from typing import Any, NamedTuple

from cace_pymc.options.checks import NON_COMPLIERS, is_prior
from cace_pymc.parameters.priors import Prior, as_prior

_BOTH = "non-compliers"


class Offer(NamedTuple):
    """Each effect is a number, a prior, or None if it is to be estimated."""

    untreated: float | Prior | None
    treated: float | Prior | None
    is_shared: bool
    """Whether one value was given for both, so that they have a single effect."""

    @classmethod
    def of(cls, exclusion: Any) -> "Offer":
        """From the checked option. "equal" is part of the effect of treatment, and adds none."""
        if isinstance(exclusion, dict) and not is_prior(exclusion):
            untreated, treated = (_effect(exclusion.get(name, True)) for name in NON_COMPLIERS)
            return cls(untreated, treated, False)
        return cls(_effect(exclusion), _effect(exclusion), True)

    def on(self, treatment: int) -> float | Prior | None:
        return self.treated if treatment else self.untreated

    def label(self, treatment: int) -> str:
        """Of its element of `offer_effect`."""
        is_one = self.is_shared and not self.is_free
        return _BOTH if is_one else NON_COMPLIERS[int(treatment > 0)]

    @property
    def priors(self) -> dict[str, Prior]:
        """By label."""
        return {self.label(t): own for t in (0, 1) if isinstance(own := self.on(t), Prior)}

    @property
    def is_free(self) -> bool:
        return self.untreated is None or self.treated is None

    @property
    def has_size(self) -> bool:
        """Whether a number other than zero, or a prior, was given."""
        return bool(self.untreated or self.treated)


def _effect(given: Any) -> float | Prior | None:
    if given is False:
        return None
    return (
        0.0 if given is True or given == "equal" else as_prior(given) if is_prior(given) else given
    )
