"""Sphinx's settings for `make docs`. The pages stay plain Markdown, so that they also read on GitHub."""

import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path[:0] = [str(HERE), str(HERE.parents[1])]

import fastmix  # noqa: E402

project = "fastmix"
release = fastmix.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    # These are beside this file.
    "front_page",
    "reference_pages",
    "name_links",
]

# Headings get the anchors that GitHub gives them, so one link serves in both places.
myst_heading_anchors = 3
# Docstrings mark code with single backticks, as Markdown does.
default_role = "literal"
# Dashes only, so that a quoted choice such as "full" can be copied into code.
smartquotes_action = "D"

autosummary_generate = False
# The docstrings describe each type in words, where most annotations could only say Any.
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
napoleon_google_docstring = False
# Plain lists, in which one entry may describe several names.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"fastmix {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["style.css"]
html_css_files = ["style.css"]
