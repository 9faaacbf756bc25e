"""Sphinx's settings for the manual. scripts/docs builds it."""

from docutils.nodes import SkipNode
from latex2mathml.converter import convert

project = html_title = "stsabc_mpi"
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme = "furo"
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"
html_static_path, html_css_files = ["static"], ["manual.css"]

CONTENTS = {
    "Start": "installing degrees",
    "Tutorials": "tutorials/supersymmetry tutorials/roberts tutorials/kramers tutorials/mixing "
    "tutorials/fast_dynamo tutorials/ratchet tutorials/snapshot",
    "Reference": "input samples cells periodic results errors wells scans transport evolution bras "
    "verify python ranks cluster",
    "Findings": "paper continuum fast_dynamos isospectrality",
    "Inside": "method filter performance architecture",
}


def add_contents(_, page, source):
    """Not in the page itself, where it would show as code to those who read the repository."""
    for caption, pages in CONTENTS.items() if page == "index" else ():
        lines = "```{toctree}", ":hidden:", f":caption: {caption}", *pages.split(), "```"
        source[0] += "\n".join(["", *lines, ""])


def as_mathml(display):
    """Browsers draw MathML themselves, so the site needs no outside script."""

    def visit(writer, node):
        formula = convert(node.astext(), display=display)
        writer.body.append(f'<div class="math">{formula}</div>' if display == "block" else formula)
        raise SkipNode

    return visit, None


def setup(app):
    app.connect("source-read", add_contents)
    app.add_html_math_renderer("mathml", as_mathml("inline"), as_mathml("block"))
