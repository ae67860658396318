"""Sphinx's settings for the book. `build.py` gathers its pages."""

from pdmlib import __version__

project, release = "pdmlib", __version__
extensions = [
    "myst_nb",
    "sphinx-mathjax-offline",  # ships MathJax and its fonts
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",  # reads docstrings in NumPy's style
]
root_doc = "index"

nb_execution_mode = "off"  # the notebooks come with their outputs
nb_merge_streams = True
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3  # so that links to sections are written as for GitHub

default_role = "code"  # for the single backticks of docstrings
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# These two keep an entry whole that several arguments, or several attributes, share.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"
add_module_names = False

html_theme = "furo"
html_title = "pdmlib: the Polytope Division Method"
html_static_path = ["static"]
html_css_files = ["book.css"]
html_show_copyright = False


def keep_bars(app, what, name, thing, options, lines):
    """In a formula, |x| is an absolute value and not one of reStructuredText's substitutions."""
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = line.replace("|", r"\|")


def setup(app):
    app.connect("autodoc-process-docstring", keep_bars)
