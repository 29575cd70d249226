"""Covariates given as the right-hand side of a formula."""

import ast
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.terms import Terms
from cace_pymc.errors import DataError


def looks_like_formula(text: str) -> bool:
    return bool(re.search(r"[-+*:~(`{^/]", text)) or text.strip() in ("0", "1")


class CovariateFormula:
    def __init__(self, text: str) -> None:
        from formulaic import Formula

        self.text = text
        right = text.strip().removeprefix("~")
        if re.search(r"[~|]", re.sub(r"`.*?`|\(.*\)", "", right)):
            raise DataError(
                f"The covariate formula {text!r} must be a right-hand side only, such as "
                '"age + centre". Name the outcome in outcome= and any clusters in cluster=.'
            )
        try:
            # The models have their own intercepts, so dummies always leave a level out.
            self._formula: Any = Formula(f"{right} + 1")
            self.variables = _variables(self._formula)
        except Exception as error:  # formulaic passes on Python's own syntax errors.
            raise self._failure(error) from error
        self.linear = {str(term) for term in self._formula}
        self.categorical = {v for v in self.variables if re.search(_as_category(v), right)}

    def terms(self, values: dict[str, Any], rows: int) -> Terms:
        frame = pd.DataFrame(values, index=pd.RangeIndex(rows))
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                # formulaic only warns when it codes a level that C(levels=) omits as zeros.
                warnings.filterwarnings("error", module="formulaic", category=UserWarning)
                matrix = self._formula.get_model_matrix(frame, context={}, na_action="ignore")
            columns = [
                (_plain_name(name), matrix[name].to_numpy(dtype=float))
                for name in matrix.columns
                if name != "Intercept"
            ]
        except Exception as error:  # A formula can call any function.
            raise self._failure(error) from error
        return Terms.of(columns, rows)

    def _failure(self, error: Exception) -> DataError:
        cause = str(error).partition("\n")[0]
        return DataError(
            f"{self.text!r} is neither a column nor a formula that can be evaluated: {cause} "
            "In a formula, put `backticks` round a name with spaces or symbols."
        )


def _variables(formula: Any) -> list[str]:
    names: list[str] = []
    for term in formula:
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                names.append(factor.expr)
            elif factor.eval_method.value == "python":
                names += _names_in_code(factor.expr)
    return list(dict.fromkeys(names))


def _names_in_code(code: str) -> list[str]:
    """The columns in an expression. formulaic's own search drops one called, say, "scale"."""
    nodes = list(ast.walk(ast.parse(re.sub("`.*?`", "0", code).strip(), mode="eval")))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    plain = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    return re.findall("`(.*?)`", code) + [name for name in plain if name not in ("np", "contr")]


def _as_category(variable: str) -> str:
    return rf"\bC\(\s*`?{re.escape(variable)}`?\s*[,)]"


def _plain_name(name: str) -> str:
    """`C(centre)[T.2.0]` as `centre[2]`, the name it would have in a list of covariates."""
    name = re.sub(r"\bC\(`?([^(),`]+)`?\)\[", r"\1[", name).replace("[T.", "[")
    return re.sub(r"\[(-?\d+)\.0\]", r"[\1]", name)
