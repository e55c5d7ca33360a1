"""Sphinx builds the manual as a site with these settings. Run `make site`."""

from jaxperm import __version__ as version  # noqa: F401

project = "jaxperm"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", project, False
myst_heading_anchors = 3

# Docstrings put code between single backticks, as the pages do.
default_role = "literal"
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order, autodoc_typehints = "bysource", "none"
