"""The nearest standard analysis in R, by the packages estimatr and survival."""

import json
from collections.abc import Sequence

from cace_pymc.results.report.software.recipe import Recipe

HELPER = [
    "is_one_of <- function(x, values) {",
    "  if (is.numeric(x)) values <- suppressWarnings(as.numeric(values))",
    "  else x <- tolower(trimws(x))",
    '  ifelse(is.na(x) | x == "", NA, 1 * (x %in% values))',
    "}",
]


def _text(value: str) -> str:
    return json.dumps(value, ensure_ascii=False)


class _R:
    def column(self, name: str) -> str:
        return f"d[[{_text(name)}]]"

    def is_one_of(self, name: str, values: Sequence[str]) -> str:
        return f"is_one_of({self.column(name)}, c({', '.join(_text(v.lower()) for v in values)}))"

    def days_between(self, start: str, end: str) -> str:
        return f"as.numeric(as.Date({self.column(end)}) - as.Date({self.column(start)}))"


def code(recipe: Recipe) -> list[str]:
    r, lines = _R(), ["d <- trial"]
    for name, codes in recipe.trial.reading["missing_codes"].items():
        blanked = f"replace({r.column(name)}, which({r.is_one_of(name, codes)} == 1), NA)"
        lines.append(f"{r.column(name)} <- type.convert({blanked}, as.is = TRUE)")
    lines += [f"d <- d[which({r.is_one_of(*own)} == 1), ]" for own in recipe.kept.items()]
    if counts := recipe.column("counts"):
        lines.append(f"d <- d[rep(seq_len(nrow(d)), {r.column(counts)}), ]")
    terms = {
        f"x{k}": f"factor({r.column(own.column)})" if own.levels else r.column(own.column)
        for k, own in enumerate(recipe.standard.covariates, 1)
    }
    if recipe.strata:
        terms["stratum"] = f"interaction({', '.join(map(r.column, recipe.strata))}, drop = TRUE)"
    design = {
        role: r.column(own) for role in ("weights", "cluster") if (own := recipe.column(role))
    }
    variables = {name: made for name, (made, _) in recipe.variables(r).items()} | terms | design
    lines.append("a <- data.frame(row = seq_len(nrow(d)))")
    lines += [f"a${name} <- {made}" for name, made in variables.items()]
    lines += [f"a${name}[is.na(a${name})] <- 0" for name in recipe.blank_is_no]
    adjusted = "".join(f" + {name}" for name in terms)
    if recipe.standard.cox:
        options = "".join(f", {role} = {role}" for role in design)
        return [
            *lines,
            f"fit <- survival::coxph(survival::Surv(y, event) ~ offered{adjusted}, a{options})",
            'print(exp(coef(fit)[["offered"]]))',
        ]
    options = "".join(f", {role.replace('cluster', 'clusters')} = {role}" for role in design)
    call, term = f"lm_robust(y ~ offered{adjusted}", "offered"
    if recipe.is_two_stage:
        call, term = f"iv_robust(y ~ treated{adjusted} | offered{adjusted}", "treated"
    return [
        *lines,
        f'fit <- estimatr::{call}, a{options}, se_type = "stata")',
        f'print(coef(fit)[["{term}"]])',
    ]
