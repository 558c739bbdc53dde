"""Sphinx's settings for `make docs`. The pages are Markdown; the reference is the docstrings."""

import maxrm

project, release = "maxrm", maxrm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]

html_theme = "furo"
html_title = f"maxrm {release}"
html_show_copyright = html_show_sphinx = html_copy_source = False

myst_heading_anchors = 3  # as on a code host, so that a link to a heading works in both places
default_role = "py:obj"

autodoc_typehints = "none"  # the docstrings give the types, in a form that reads better
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,_MetadataRequester,tuple",
    "exclude-members": "set_fit_request,set_score_request",
}
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
