import re
from pathlib import Path

from importlinter.cli import lint_imports

import jaxgof


def test_imports_point_downwards_and_form_no_cycle():
    settings = Path(__file__).parents[1] / "pyproject.toml"
    assert lint_imports(str(settings), no_cache=True) == 0


def test_every_public_name_loads_and_is_documented():
    for name in jaxgof.__all__:
        assert getattr(jaxgof, name).__doc__
        assert not name.startswith("test")


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "reference.rst").read_text()
    assert set(jaxgof.__all__) <= set(re.findall(r":: (?:jaxgof\.)?(\w+)", page))
