"""Sphinx's settings for `make docs`. The pages are Markdown; the reference is the docstrings."""

import re
from typing import Any

import maxrm

project, release = "maxrm", maxrm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]

html_theme = "furo"
html_title = f"maxrm {release}"
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}  # 100 columns fit
html_show_copyright = html_show_sphinx = html_copy_source = False

myst_heading_anchors = 3  # as on a code host, so that a link to a heading works in both places
smartquotes = False  # it would curl the quotes of "posthoc" in a list of choices
default_role = "py:obj"

autodoc_typehints = "none"  # the docstrings give the types, in a form that reads better
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,_MetadataRequester,BaseException",
    "exclude-members": "set_fit_request,set_score_request",
}
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"


def link_pages(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """A docstring names a page by its path, for those who read it in a terminal."""
    lines[:] = [re.sub(r"\bdocs/(\w+)\.md", r":doc:`/\1`", line) for line in lines]


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", link_pages)
