"""Sphinx settings. Build with: sphinx-build -W docs site"""

project = "calibmodels"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_show_copyright = False
html_theme_options = {"page_width": "1150px", "description": "Calibration factors from paired catches"}
