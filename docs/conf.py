"""Sphinx's settings for `make site`."""

import re
import textwrap

import cetasks
from cetasks.casa.bootstrap import keep_no_log
from cetasks.inputs.spec import task_names

keep_no_log()

project = "cetasks"
release = cetasks.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # so that equations need no network
    "sphinx_copybutton",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # it would turn an option's two hyphens into a dash
default_role = "code"
highlight_language = "text"
autodoc_typehints = "description"
html_theme = "furo"
html_title = f"cetasks {release}"
html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def task_help_as_numpydoc(app, what, name, function, options, lines):
    """A task's help has `name = default  (type)`, and examples that are plain code."""
    if name.removeprefix("cetasks.") not in task_names():
        return
    text, heading, examples = "\n".join(lines).partition("Examples\n--------\n")
    text = re.sub(r"^(\w+) = (.*)  \((.*)\)$", r"\1 : ``\3``, default ``\2``", text, flags=re.M)
    text = text.replace("*", r"\*") + heading + "::\n\n" + textwrap.indent(examples, "    ")
    lines[:] = [*text.splitlines(), ""]


def setup(app):
    app.connect("autodoc-process-docstring", task_help_as_numpydoc, priority=100)
