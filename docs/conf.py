"""Builds the manual into a site. From the top folder: sphinx-build -W -c docs . build/manual

The README is the front page, and its table of pages is the table of contents.
"""

import re
import shutil
from html import escape
from pathlib import Path
from typing import Any

import ziamath
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import jaxgof

project, release = "jaxgof", jaxgof.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# Formulas are written as GitHub renders them: between dollars, or in a `math` block.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks hold their output, and CI runs them

add_module_names = False
python_use_unqualified_type_names = True
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
autodoc_member_order = "bysource"
default_role = "code"
napoleon_use_ivar = True

html_theme = "furo"
html_theme_options = {"light_css_variables": {"code-font-size": "73%"}}  # a report then fits
html_math_renderer = "svg"
html_show_copyright = False
html_copy_source = False


def add_contents(_app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        for part, links in re.findall(r"^\| ([\w ]+) \| (\[.*) \|$", source[0], re.MULTILINE):
            pages = re.findall(r"\]\((.*?)\)", links)
            source[0] += "\n".join(
                ["\n```{toctree}", ":hidden:", f":caption: {part}", *pages, "```"]
            )


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def escape_formulas(*arguments: Any) -> None:
    """In a docstring's formula, |x| and a * b are no markup."""
    lines = arguments[-1]
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...", ":")):
            parts = line.split("`")
            parts[::2] = [re.sub(r"([|*])", r"\\\1", part) for part in parts[::2]]
            lines[number] = "`".join(parts)


def as_svg(writer: HTML5Translator, node: nodes.Element) -> None:
    """Formulas are drawn here, so that a reader needs neither a network nor a font for them."""
    inline = not isinstance(node, nodes.math_block)
    formula = ziamath.Latex(node.astext().strip(), size=17, inline=inline, color="currentColor")
    style = "display: block; margin: 1em 0; text-align: center; overflow-x: auto"
    if inline:
        style = f"position: relative; top: {-formula.getyofst():.1f}px"
    label = escape(node.astext())
    writer.body.append(f'<span role="img" aria-label="{label}" style="{style}">')
    writer.body.append(f"{formula.svg()}</span>")
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
    app.connect("autodoc-process-docstring", escape_formulas, priority=400)  # before Napoleon
    app.add_html_math_renderer("svg", (as_svg, None), (as_svg, None))
