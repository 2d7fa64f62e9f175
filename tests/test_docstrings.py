import doctest
import inspect
import re

import numpy as np
import pytest
from oracles import ROOT

import mmfista_utils as mm
from mmfista_utils import experiments, notebook

PUBLIC = {
    name: getattr(module, name)
    for module in (mm, experiments, notebook)
    for name in module.__all__
    if callable(getattr(module, name))
}
WITH_EXAMPLES = [name for name, item in PUBLIC.items() if ">>>" in (item.__doc__ or "")]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_and_result_is_described(name):
    item = PUBLIC[name]
    text = inspect.cleandoc(item.__doc__)
    if inspect.isclass(item):
        methods = [key for key in vars(item) if key[0] != "_" and callable(getattr(item, key))]
        assert [key for key in methods if not inspect.getdoc(getattr(item, key))] == []
        if issubclass(item, Exception) or getattr(item, "_is_protocol", False):
            return
    elif inspect.signature(item).return_annotation is not None:
        assert re.search(r"^(Returns|Yields)\n-+$", text, re.M)
    entries = re.findall(r"^([\w*, ]+?)(?: : .*)?\n {4}\S", text, re.M)
    assert set(inspect.signature(item).parameters) <= set(re.findall(r"\w+", " ".join(entries)))


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_examples_run(PUBLIC[name].__doc__, name)


def test_the_main_names_have_examples():
    main = {"mmfista", "fista", "solve", "restore", "deblurring_problem", "Problem", "sweep"}
    assert main <= set(WITH_EXAMPLES)


def test_examples_in_the_development_page_run():
    page = (ROOT / "docs/development.md").read_text(encoding="utf-8")
    assert_examples_run(page.replace("```", ""), "development.md")


def assert_examples_run(text, name):
    names = {"mm": mm, "np": np} | {key: getattr(experiments, key) for key in experiments.__all__}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
