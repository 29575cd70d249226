"""The nearest standard analysis in Stata."""

import re
from collections.abc import Sequence

from cace_pymc.results.report.software.recipe import Recipe, is_numeral


def _text(value: str) -> str:
    # These would end the string, or expand a macro.
    safe = re.sub(r'["$`\\]', lambda found: f"\\u{ord(found[0]):04x}", value)
    return f'"{safe}"' if safe == value else f'ustrunescape("{safe}")'


class _Stata:
    def column(self, name: str) -> str:
        """Without the characters that a variable's name cannot have."""
        return re.sub(r"^(?=\d)", "v", re.sub(r"\W", "", name))[:32] or "v"

    def is_one_of(self, name: str, values: Sequence[str]) -> str:
        if all(map(is_numeral, values)):
            return f"inlist({self.column(name)}, {', '.join(values)})"
        shown = ", ".join(_text(value.lower()) for value in values)
        return f"inlist(ustrlower(trim({self.column(name)})), {shown})"

    def days_between(self, start: str, end: str) -> str:
        return f"{self.column(end)} - {self.column(start)}"


def code(recipe: Recipe) -> list[str]:
    stata = _Stata()
    column = stata.column
    lines = [
        f"mvdecode {column(name)}, mv({' '.join(numbers)})"
        for name, codes in recipe.trial.reading["missing_codes"].items()
        if (numbers := list(filter(is_numeral, codes)))
    ]
    lines += [f"keep if {stata.is_one_of(*own)}" for own in recipe.kept.items()]
    if counts := recipe.column("counts"):
        lines += [f"drop if {column(counts)} == 0", f"expand {column(counts)}"]
    for name, (made, source) in recipe.variables(stata).items():
        lines.append(f"generate double cace_{name} = {made} if !missing({column(source)})")
    lines += [f"replace cace_{name} = 0 if missing(cace_{name})" for name in recipe.blank_is_no]
    covariates = recipe.standard.covariates
    groups = [[own.column] for own in covariates if own.levels] + [recipe.strata]
    terms = [column(own.column) for own in covariates if not own.levels]
    for k, names in enumerate(filter(None, groups), 1):
        lines.append(f"egen cace_group{k} = group({' '.join(map(column, names))})")
        terms.append(f"i.cace_group{k}")
    adjusted = "".join(f" {term}" for term in terms)
    weights = f" [pweight = {column(name)}]" if (name := recipe.column("weights")) else ""
    vce = f"vce(cluster {column(name)})" if (name := recipe.column("cluster")) else "vce(robust)"
    if recipe.standard.cox:
        # Stata has no Efron's method for weighted data.
        return [
            *lines,
            f"stset cace_y{weights}, failure(cace_event)",
            f"stcox cace_offered{adjusted}, {'breslow' if weights else 'efron'} {vce}",
        ]
    if recipe.is_two_stage:
        model = f"ivregress 2sls cace_y{adjusted} (cace_treated = cace_offered)"
        return [*lines, f"{model}{weights}, {vce} small"]
    return [*lines, f"regress cace_y cace_offered{adjusted}{weights}, {vce}"]
