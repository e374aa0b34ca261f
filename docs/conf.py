"""Sphinx's settings for the manual, which ``python scripts/docs.py`` builds."""

import sys
from importlib.metadata import version as version_of
from pathlib import Path

sys.path.append(str(Path(__file__).parent / "_site"))

project = "napari-oem"
release = version_of(project)
copyright = "the napari-oem developers"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinx_copybutton",
    "mathml",
    "public_names",
]
exclude_patterns = ["_site"]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "qe"  # Dashes stay as typed, since flags start with two.
highlight_language = "text"

default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 90
autodoc_member_order = "bysource"
autodoc_preserve_defaults = False
autodoc_typehints = "none"  # The docstrings give shapes and units, which say more.
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False  # It would link the words of a shape to attributes of that name.
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_site/manual.css"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"


def commands_as_code(app, context, lines):
    """The examples in a command's help would otherwise be set as prose."""
    for number, line in enumerate(lines):
        if line.startswith("| napari-oem "):
            lines[number] = f"| ``{line[2:]}``"


def setup(app):
    app.connect("sphinx-click-process-description", commands_as_code)
