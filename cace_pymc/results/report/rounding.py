"""Numbers as a journal prints them."""

import math

MINUS = "\N{MINUS SIGN}"
_MOST_DECIMALS = 10
WITHHELD = "withheld"


def count(people: int | None) -> str:
    return WITHHELD if people is None else f"{people:,}"


def decimals_for(spread: float | None, figures: int = 2) -> int:
    """Enough to give an sd this many significant figures."""
    if spread is None or not math.isfinite(spread) or spread <= 0:
        return 2
    return min(max(0, figures - 1 - math.floor(math.log10(spread))), _MOST_DECIMALS)


def fixed(value: float | None, decimals: int) -> str:
    """A value that is not zero keeps its sign, since that says which side a limit is on."""
    if value is None or math.isnan(value):
        return ""
    if math.isinf(value):
        return MINUS * (value < 0) + "\N{INFINITY}"
    text = f"{value:,.{decimals}f}" if abs(value) < 1e12 else f"{value:.3g}"
    return text.replace("-", MINUS)


def brief(value: float) -> str:
    """Three significant figures, with no trailing zeros."""
    text = fixed(value, decimals_for(abs(value), 3))
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def percent(share: float) -> str:
    decimals = 1 if share == 0 or share >= 0.001 else decimals_for(100 * share, 1)
    return f"{fixed(100 * share, decimals)}%"


def probability(value: float) -> str:
    if 0.001 <= value <= 0.999:
        return f"{value:.2f}" if 0.01 <= value <= 0.99 else f"{value:.3f}"
    return "<0.001" if value < 0.5 else ">0.999"


def p_value(value: float) -> str:
    """Three decimals near the usual levels, so that 0.047 is not shown as 0.05."""
    return "<0.001" if value < 0.001 else f"{value:.{3 if value < 0.1 else 2}f}"


def p_is(value: float) -> str:
    text = p_value(value)
    return f"p {text[0]} {text[1:]}" if text[0] in "<>" else f"p = {text}"


def mean_and_sd(mean: float | None, sd: float | None, decimals: int) -> str:
    return fixed(mean, decimals) + ("" if sd is None else f" ({fixed(sd, decimals)})")
