"""What a formula may contain, and how large it may get. Both are settled before it is expanded."""

import ast
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from cace_pymc.data.limits import MAX_TERMS

_TRANSFORMS = frozenset(
    [
        "C",
        "I",
        "abs",
        "bs",
        "cc",
        "center",
        "cr",
        "cs",
        "exp",
        "exp10",
        "exp2",
        "log",
        "log10",
        "log2",
        "poly",
        "scale",
        "standardize",
        "Diff",
        "Helmert",
        "Poly",
        "Sum",
        "Treatment",
    ]
)
_NUMPY = frozenset(
    [
        "around",
        "clip",
        "digitize",
        "e",
        "inf",
        "interp",
        "isin",
        "max",
        "mean",
        "median",
        "min",
        "nan",
        "percentile",
        "pi",
        "quantile",
        "round",
        "select",
        "sinc",
        "std",
        "sum",
        "var",
        "where",
    ]
) | {name for name, value in vars(np).items() if isinstance(value, np.ufunc)}
_CONTRASTS = frozenset(("custom", "diff", "helmert", "poly", "SAS", "sum", "treatment"))
_PLAIN_NODES = (
    *(ast.Expression, ast.Constant, ast.Name, ast.Load, ast.keyword, ast.List, ast.Tuple, ast.Dict),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.unaryop, ast.cmpop, ast.Add, ast.Sub, ast.Mult),
    *(ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr, ast.BitXor),
)
_MAKE_COLUMNS = ("bs", "cc", "cr", "cs", "poly")
_MOST_PRODUCTS = 5000


class Refused(Exception):
    """The message completes "The formula ..."."""


class Expression:
    """One factor's Python code, checked to hold only columns, mathematics and transforms."""

    def __init__(self, code: str) -> None:
        from formulaic.utils.code import sanitize_variable_names

        self._aliases: dict[str, str] = {}
        self._tree = ast.parse(sanitize_variable_names(code, {}, self._aliases), mode="eval")
        self.variables: list[str] = []
        self._check(self._tree)

    def _check(self, node: ast.AST) -> None:
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call):
            self._check_call(node)
            children.remove(node.func)
        elif isinstance(node, ast.Attribute):
            return _require_known(node)
        elif not isinstance(node, _PLAIN_NODES):
            raise _not_allowed(node)
        elif isinstance(node, ast.Name) and node.id not in ("Diff", "Helmert", "Poly", "Sum"):
            self.variables.append(self._aliases.get(node.id, node.id))
        elif isinstance(node, ast.BinOp):
            _require_modest(node)
        for child in children:
            self._check(child)

    def _check_call(self, call: ast.Call) -> None:
        if isinstance(call.func, ast.Attribute):
            return _require_known(call.func)
        if not isinstance(call.func, ast.Name) or call.func.id not in _TRANSFORMS:
            raise _not_allowed(call.func)
        if call.func.id in _MAKE_COLUMNS:
            sizes = [k.value for k in call.keywords if k.arg in ("df", "degree", None)]
            for size in [*call.args[1:2], *sizes]:
                value = size.value if isinstance(size, ast.Constant) else math.inf
                if isinstance(value, int | float) and value > MAX_TERMS:
                    raise Refused(
                        f"asks {call.func.id}() for {ast.unparse(size)} terms. Give a plain "
                        f"number; the limit is {MAX_TERMS}."
                    )

    def value(self, columns: Mapping[str, Any]) -> Any:
        """Before any category is turned into dummies."""
        from formulaic.transforms import TRANSFORMS

        names = {alias: columns[name] for alias, name in self._aliases.items()}
        code = compile(self._tree, "<formula>", "eval")
        return eval(code, {"__builtins__": {"abs": abs}}, {**TRANSFORMS, **columns, **names})


def _not_allowed(node: ast.AST) -> Refused:
    return Refused(
        f"has {ast.unparse(node) or type(node).__name__!r}, but may hold only columns, numbers, "
        "NumPy's mathematics such as np.log(x), and transforms such as C, I, bs and poly. Make "
        "anything else a column of the data first."
    )


def _require_known(node: ast.Attribute) -> None:
    known = {"np": _NUMPY, "contr": _CONTRASTS}.get(getattr(node.value, "id", ""), frozenset())
    if node.attr not in known:
        raise _not_allowed(node)


def _require_modest(node: ast.BinOp) -> None:
    """Python's own arithmetic, unlike a column's, can build a list or a number of any size."""
    for side in (node.left, node.right):
        is_text = isinstance(side, ast.Constant) and isinstance(side.value, str | bytes)
        if is_text or isinstance(side, ast.List | ast.Tuple):
            raise _not_allowed(node)
    if isinstance(node.op, ast.Pow):
        has_column = any(isinstance(part, ast.Name) for part in ast.walk(node))
        numbers = [part.value for part in ast.walk(node) if isinstance(part, ast.Constant)]
        is_large = any(isinstance(number, int) and number > MAX_TERMS for number in numbers)
        if not has_column and (is_large or len(numbers) > 2):
            raise _not_allowed(node)


def require_few_products(formula: str) -> None:
    """Crossing many terms takes exponential time in the parser, before any data are seen."""
    code = re.sub(r"`.*?`|\"[^\"]*\"|'[^']*'", "x", formula)
    code = code.replace("%in%", "/").replace(":", "@").replace("^", "**")
    try:
        tree = ast.parse(f"({code}\n)", mode="eval")
    except SyntaxError:
        if code.count("*") <= math.log2(_MOST_PRODUCTS) and "**" not in code:
            return
        raise
    _products(tree.body)


def _products(node: ast.AST) -> float:
    if isinstance(node, ast.UnaryOp):
        return _products(node.operand)
    if not isinstance(node, ast.BinOp):
        return 1
    left, right = _products(node.left), _products(node.right)
    count = left + right
    if isinstance(node.op, ast.Pow):
        power = getattr(node.right, "value", 1)
        count = max(left, 1.1) ** min(power if isinstance(power, int | float) else 1, 100)
    elif isinstance(node.op, ast.Mult):
        count += left * right
    elif isinstance(node.op, ast.MatMult):
        count = left * right
    if count > _MOST_PRODUCTS:
        raise Refused(f"crosses too many terms; the limit is {MAX_TERMS}. Use fewer interactions.")
    return count
