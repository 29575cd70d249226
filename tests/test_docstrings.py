"""Every public class, method and function has complete numpydoc, and its example runs."""

import doctest
import inspect
import re
from dataclasses import replace

import matplotlib.pyplot as plt
import pytest

import cace_pymc as cace
from cace_pymc.builders.specification import Specification


def public():
    found = {name: getattr(cace, name) for name in cace.__all__}
    for module in (cace.simulate, cace.datasets):
        found |= {name: getattr(module, name) for name in module.__all__}
    for name, value in found.items():
        if inspect.isfunction(value):
            yield value, name
        elif inspect.isclass(value) and not issubclass(value, Exception):
            yield value, name
            # A Family's methods are for the package, and a frame's are pandas' own.
            for method, member in inspect.getmembers(value, inspect.isfunction):
                is_ours = member.__module__.startswith("cace_pymc") and value is not cace.Family
                if is_ours and not method.startswith("_") and method != "to_csv":
                    yield member, member.__qualname__


PUBLIC = {name: value for value, name in public()}
MADE_BY_USERS = ("Plan", "Prior", "Family")


@pytest.mark.parametrize("name", PUBLIC)
def test_it_is_complete(name):
    value = PUBLIC[name]
    text, signature = inspect.getdoc(value), inspect.signature(value)
    is_builder = inspect.isclass(value) and hasattr(value, "fit")
    if inspect.isfunction(value) or is_builder or name in MADE_BY_USERS:
        for parameter in signature.parameters.values():
            has_default = parameter.default is not parameter.empty
            entry = rf"^\**{parameter.name} : \S.*{', (default .+|optional)' * has_default}\n    \S"
            assert parameter.name == "self" or re.search(entry, text, re.M), parameter.name
    returns = inspect.isfunction(value) and signature.return_annotation is not None
    assert ("\nReturns\n" in text, "\nReferences\n" in text) == (returns, is_builder)
    assert "\nExamples\n" in text


@pytest.fixture(scope="module")
def shared_fits():
    return {}


@pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning", "ignore:The plan has")
@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name, shared_fits, tmp_path, monkeypatch):
    sample = Specification.fit

    def briefly(self, settings):
        key = repr(self.account)
        if key not in shared_fits:
            shared_fits[key] = sample(self, replace(settings, draws=50, tune=100, chains=2))
        return shared_fits[key]

    monkeypatch.setattr(Specification, "fit", briefly)
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert attempted > 1 and not failed
