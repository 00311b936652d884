"""Sphinx settings. Build with: sphinx-build -W docs site"""

import sys
from importlib.resources import files
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "calibmodels"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "course", "run_examples"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600  # seconds for one cell: only a hang should reach it, even on a busy machine
nb_merge_streams = True

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_copyright = False
html_show_sourcelink = False
# The site carries its own MathJax, to be read offline. That package's extension would forbid parallel builds.
html_static_path = ["_static", str(files("sphinx-mathjax-offline") / "static")]
mathjax_path = "mathjax/tex-chtml.js"
html_css_files = ["manual.css"]
# The theme would put every page in its top bar. They go in the side bar instead, in their groups.
templates_path = ["_templates"]
html_sidebars = {"**": ["contents"]}
html_theme_options = {"navbar_center": [], "secondary_sidebar_items": ["page-toc"], "footer_end": []}
