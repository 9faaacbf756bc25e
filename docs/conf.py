"""Sphinx's settings for the manual. scripts/docs builds it."""

import re
from pathlib import PurePath

from docutils.nodes import SkipNode
from latex2mathml.converter import convert

project = html_title = "stsabc_mpi"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme = "furo"
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"
html_static_path, html_css_files = ["static"], ["manual.css"]

# The notebooks are stored without outputs. Each build runs them, and an exception fails it.
nb_execution_mode, nb_execution_raise_on_error, nb_execution_timeout = "force", True, 300
nb_execution_in_temp = nb_merge_streams = True
nb_render_markdown_format = "myst"
# The docstrings name the types in words, which are no links.
autodoc_typehints, default_role, napoleon_use_ivar, napoleon_use_rtype = "none", "code", True, False
nitpick_ignore_regex = [("py:.*", ".*")]

CONTENTS = {
    "Start": "installing degrees gallery",
    "Tutorials": "tutorials/supersymmetry tutorials/roberts tutorials/kramers tutorials/mixing "
    "tutorials/fast_dynamo tutorials/ratchet tutorials/escape tutorials/slab "
    "tutorials/lorenz tutorials/junction tutorials/snapshot notebooks/dynamo notebooks/washboard",
    "Using it": "input axes samples cells periodic results errors wells scans transport evolution "
    "paths bras verify python api ranks cluster performance",
    "Findings": "paper continuum fast_dynamos chaos isospectrality",
    "How it works": "method filter inside/spectral inside/errors inside/periodic inside/wells "
    "inside/transport inside/evolution inside/bras inside/scans inside/storage architecture",
}


def add_contents(_, page, source):
    """Not in the page itself, where it would show as code to those who read the repository."""
    for caption, pages in CONTENTS.items() if page == "index" else ():
        lines = "```{toctree}", ":hidden:", f":caption: {caption}", *pages.split(), "```"
        source[0] += "\n".join(["", *lines, ""])


def show_inputs(_, page, source):
    """Lead the gallery's links to listings on its page, since a browser would download a file."""
    paths = re.findall(r"\(([^()]+\.yaml)\)", source[0]) if page == "gallery" else []
    source[0] += "\n## The inputs\n" * bool(paths)
    for path in paths:
        name = PurePath(path).stem
        source[0] = source[0].replace(f"]({path})", f"](#input-{name})")
        source[0] += f"\n(input-{name})=\n### {name}.yaml\n\n```{{literalinclude}} {path}\n"
        source[0] += ":language: yaml\n```\n"


def as_mathml(display):
    """Browsers draw MathML themselves, so the site needs no outside script."""

    def visit(writer, node):
        formula = convert(node.astext(), display=display)
        writer.body.append(f'<div class="math">{formula}</div>' if display == "block" else formula)
        raise SkipNode

    return visit, None


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("source-read", show_inputs)
    app.add_html_math_renderer("mathml", as_mathml("inline"), as_mathml("block"))
