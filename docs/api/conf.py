# SPDX-License-Identifier: GPL-3.0-or-later
"""Sphinx's settings for the API reference, which `./run docs` builds."""

import sys
from pathlib import Path

from gnuradio.otfsftn import __version__

sys.path.insert(0, str(Path(__file__).parent))

project = "gr-otfsftn"
release = __version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "public_names", "cpp_headers"]
default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
# NumPy's aliases expand to several lines. The docstrings give the shapes and units instead.
autodoc_typehints = "none"
napoleon_use_ivar = True
html_show_copyright = False
html_theme_options = {"page_width": "1100px"}
