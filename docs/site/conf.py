"""Sphinx's settings for `make docs`."""

import sys
from pathlib import Path

import rs_jax

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "rs-jax"
release = rs_jax.__version__
extensions = [
    "myst_nb",
    "sphinx_copybutton",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "pages",
    "names",
    "formulas",
]

# The Markdown is GitHub's: $...$ and ```math are formulas, and every heading has an anchor.
myst_enable_extensions = ["dollarmath", "deflist"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
highlight_language = "pycon"  # the examples in docstrings
smartquotes = False  # they would turn a flag's two hyphens into a dash

# The tutorials are run afresh, away from the sources, and an error in one fails the build.
nb_execution_mode = "force"
nb_execution_in_temp = nb_execution_raise_on_error = nb_merge_streams = True
nb_execution_timeout = 600
nb_output_stderr = "remove-warn"
exclude_patterns = ["downloads"]

default_role = "code"  # `this`, in a docstring
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
