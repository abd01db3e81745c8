"""How `make docs` turns these pages into a site."""

import spgg

project = "spgg"
release = spgg.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "code"  # docstrings mark code with single backticks, as Markdown does
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
html_theme = "furo"
html_title = f"spgg {release}"
html_show_copyright = False
