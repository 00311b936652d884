"""Sphinx settings. Build with: sphinx-build -W docs site"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "calibmodels"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "run_examples"]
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
