import ast
from pathlib import Path

import jaxgof

LAYERS = ["_core", "_procedures", "_edges"]


def test_imports_point_downwards():
    """The one exception is inside a result's methods for display, which load the edges on call."""
    package = Path(jaxgof.__file__).parent
    for height, layer in enumerate(LAYERS):
        for path in (package / layer).glob("*.py"):
            statements = ast.parse(path.read_text(encoding="utf-8")).body
            modules = [s.module or "" for s in statements if isinstance(s, ast.ImportFrom)]
            assert not {name.split(".")[0] for name in modules} & set(LAYERS[height + 1 :]), path


def test_every_public_name_loads_and_is_documented():
    for name in jaxgof.__all__:
        assert getattr(jaxgof, name).__doc__
        assert not name.startswith("test")
