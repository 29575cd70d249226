"""An option is declared once, and the constructors' signatures follow that declaration."""

import inspect
from dataclasses import MISSING, fields

from cace_pymc.options.flags import flags_of


def test_each_keyword_is_a_declared_option_with_its_default_and_a_flag(case):
    own = case.model._specification
    kinds = type(own.roles), type(own.options)
    declared = {field.name: field.default for kind in kinds for field in fields(kind)}
    for name, keyword in inspect.signature(type(case.model)).parameters.items():
        if keyword.kind is keyword.KEYWORD_ONLY:
            assert any(name in flags_of(kind) for kind in kinds)
            assert keyword.default in (keyword.empty, declared[name])
            assert declared[name] is not MISSING or keyword.default is keyword.empty
