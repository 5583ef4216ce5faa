"""Sphinx's settings. Build the site with `make docs`."""

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging

import skcapture

project = "skcapture"
author = "The skcapture developers"
copyright = "2026, the skcapture developers"
release = skcapture.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "gallery/*.ipynb"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = "skcapture"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "abort_on_example_error": True,
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 1000,
}


def write_mathml(translator, node):
    """Browsers draw MathML themselves, so the equations need no script and no network."""
    block = isinstance(node, nodes.math_block)
    converter = LatexToMathML(fancy_error=False)
    try:
        mathml = converter.convert_with_local_state(node.astext(), displaystyle=block)
    except LatexError as error:
        logging.getLogger(__name__).warning("%s", error, location=node)
        mathml = translator.encode(node.astext())
    translator.body.append(mathml)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
