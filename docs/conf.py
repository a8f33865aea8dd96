"""How Sphinx builds the manual. The pages are plain Markdown, and `site/` adds the rest."""

import sys
from pathlib import Path

from mpec_npl import __version__

sys.path.insert(0, str(Path(__file__).parent / "site"))

project, release = "mpec-npl", __version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "api_page",
    "navigation",
    "notebooks",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
myst_dmath_allow_space = False  # as on GitHub, so that two prices make no equation
smartquotes = False  # which would turn --flag into a dash

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"
python_maximum_signature_line_length = 90

html_theme = "furo"
html_title = f"mpec-npl {release}"
html_static_path = ["site/manual.css"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = False
copybutton_prompt_text = r">>> |\.\.\. |\$ "
copybutton_prompt_is_regexp = True
copybutton_line_continuation_character = "\\"
copybutton_selector = "div:not(.output) > div.highlight > pre"
