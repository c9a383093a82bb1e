"""How Sphinx builds the manual: ./run sphinx-build docs build/manual"""

import sys
from pathlib import Path

import parhopf

sys.path.insert(0, str(Path(__file__).parent / "site"))
del sys.argv[1:]  # PETSc would take Sphinx's options for its own

project = "parhopf"
release = parhopf.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # copies MathJax into the site, which then needs no network
    "parhopf_api",
]
smartquotes_action = "D"  # only dashes; the prime of u' must not be curled

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

add_module_names = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_type_aliases = {"Array": "numpy.ndarray"}
default_role = "py:obj"
napoleon_attr_annotations = False
napoleon_google_docstring = False
python_maximum_signature_line_length = 80
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

# Every type in a signature must have an entry, unless it belongs to another library.
nitpicky = True
nitpick_ignore_regex = [
    ("py:obj", r".*"),  # in docstrings, backticks also mark arguments
    ("py:class", r"(collections|fd|firedrake|MPI|numpy|os|ufl)\..*"),
    ("py:class", r"Any|Axes|Callable|Figure|Iterable|Mapping|Self|Sequence|Unpack"),
]

html_theme = "furo"
html_title = f"parhopf {release}"
html_static_path = ["site/manual.css"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
