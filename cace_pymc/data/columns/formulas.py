"""Covariates given as the right-hand side of a formula."""

import math
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.columns.formula_code import Expression, Refused, require_few_products
from cace_pymc.data.limits import MAX_TERMS
from cace_pymc.data.terms import Terms
from cace_pymc.errors import DataError

_QUOTED_NAME = re.compile(r"""\bQ\(\s*(["'])([^`]+?)\1\s*\)""")


def looks_like_formula(text: str) -> bool:
    return bool(re.search(r"[-+*:~(`{^/]", text)) or text.strip() in ("0", "1")


class CovariateFormula:
    def __init__(self, text: str) -> None:
        from formulaic import Formula

        self.text = text
        right = _QUOTED_NAME.sub(r"`\2`", text.strip().removeprefix("~"))
        if re.search(r"[~|]", re.sub(r"`.*?`|\(.*\)", "", right)):
            raise DataError(
                f"The covariate formula {text!r} must be a right-hand side only, such as "
                '"age + centre". Name the outcome in outcome= and any clusters in cluster=.'
            )
        try:
            require_few_products(right)
            # The models have their own intercepts, so dummies always leave a level out.
            self._formula: Any = Formula(f"{right} + 1")
            factors = [factor for term in self._formula for factor in term.factors]
            self._code = {
                f.expr: Expression(f.expr) for f in factors if f.eval_method.value == "python"
            }
        except Exception as error:  # formulaic passes on Python's own syntax errors.
            raise self._failure(error) from error
        names = [
            name
            for factor in factors
            if factor.eval_method.value != "literal"
            for name in (
                self._code[factor.expr].variables if factor.expr in self._code else [factor.expr]
            )
        ]
        self.variables = list(dict.fromkeys(names))
        self.linear = {str(term) for term in self._formula}
        self.categorical = {v for v in self.variables if re.search(_as_category(v), right)}

    def terms(
        self, values: dict[str, Any], rows: int, others: dict[str, Any] | None = None
    ) -> Terms:
        """Given `others`, their terms, with the knots, centres and levels that `values` give."""
        frame = pd.DataFrame(values, index=pd.RangeIndex(rows))
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                # formulaic only warns when it codes a level that C(levels=) omits as zeros.
                warnings.filterwarnings("error", module="formulaic", category=UserWarning)
                self._require_few_terms(frame)
                matrix = self._formula.get_model_matrix(frame, context={}, na_action="ignore")
                if others:
                    matrix = _for_others(matrix, frame, pd.DataFrame(others))
            columns = [
                (_plain_name(name), matrix[name].to_numpy(dtype=float))
                for name in matrix.columns
                if name != "Intercept"
            ]
        except Exception as error:  # Each transform has its own errors.
            raise self._failure(error) from error
        return Terms.of(columns, len(matrix))

    def _require_few_terms(self, frame: pd.DataFrame) -> None:
        columns, least = dict(frame.items()), 0
        widths: dict[str, tuple[int, int]] = {}
        for term in self._formula:
            factors = [f.expr for f in term.factors if f.eval_method.value != "literal"]
            for name in set(factors) - set(widths):
                is_code = name in self._code
                widths[name] = _width(self._code[name].value(columns) if is_code else columns[name])
            fewest, most = (math.prod(widths[name][end] for name in factors) for end in (0, 1))
            # Without its lower-order terms, an interaction keeps every level.
            least += max(fewest, most // 16) if factors else 0
            if least > MAX_TERMS:
                raise Refused(
                    f"makes at least {least:,} terms, and the limit is {MAX_TERMS}. Use fewer "
                    "covariates, levels or interactions."
                )

    def _failure(self, error: Exception) -> DataError:
        if isinstance(error, Refused):
            return DataError(f"The formula {self.text!r} {error}")
        cause = str(error).partition("\n")[0]
        return DataError(
            f"{self.text!r} is neither a column nor a formula that can be evaluated: {cause} "
            "In a formula, put `backticks` round a name with spaces or symbols."
        )


def _for_others(matrix: Any, frame: pd.DataFrame, others: pd.DataFrame) -> Any:
    both = pd.concat([frame, others], ignore_index=True)
    again = matrix.model_spec.get_model_matrix(both, context={})
    if not np.allclose(again.iloc[: len(frame)], matrix, rtol=1e-9, atol=1e-12):
        raise Refused(
            "has a term that depends on all the rows at once, so it means something else for new "
            "ones. Make that term a column of the data, and fit again."
        )
    return again.iloc[len(frame) :]


def _width(value: Any) -> tuple[int, int]:
    """The fewest and the most columns that a factor's value makes."""
    kind = getattr(getattr(value, "__formulaic_metadata__", None), "kind", None)
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict) or np.ndim(value) > 1:
        count = len(value) if isinstance(value, dict) else np.shape(value)[1]
        return count - 1 or 1, count
    cells = pd.Series(value)
    if getattr(kind, "value", "") != "categorical" and pd.api.types.is_numeric_dtype(cells):
        return 1, 1
    return max(cells.nunique() - 1, 1), cells.nunique()


def _as_category(variable: str) -> str:
    return rf"\bC\(\s*`?{re.escape(variable)}`?\s*[,)]"


def _plain_name(name: str) -> str:
    """`C(centre)[T.2.0]` as `centre[2]`, the name it would have in a list of covariates."""
    name = re.sub(r"\bC\(`?([^(),`]+)`?\)\[", r"\1[", name).replace("[T.", "[")
    return re.sub(r"\[(-?\d+)\.0\]", r"[\1]", name)
