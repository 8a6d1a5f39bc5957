"""Build the manual with: sphinx-build -W docs docs/_build"""

import hetfrt

project = "hetfrt"
release = hetfrt.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1100px"}
