"""How Sphinx builds the manual. `make docs` runs it, and fails on any broken link."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

from popsim.version import VERSION

project, release = "popsim", VERSION
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nitpicky = True
smartquotes = False  # or --set would get a dash
highlight_language = "text"
html_theme = "furo"
html_title = "popsim"
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"


def setup(app: Sphinx) -> None:
    """Equations become MathML, which browsers typeset by themselves, and so without a network."""

    def inline(writer: Any, node: nodes.math) -> None:
        writer.body.append(convert(node.astext()))
        raise nodes.SkipNode

    def block(writer: Any, node: nodes.math_block) -> None:
        writer.body.append(f"<p>{convert(node.astext(), display='block')}</p>")
        raise nodes.SkipNode

    app.add_html_math_renderer("mathml", (inline, None), (block, None))
