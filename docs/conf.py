"""The manual as a site: `./with-stack sphinx-build -W docs site`."""

import re
import sys

import hvrecovery

sys.argv[1:] = []  # PETSc would read Sphinx's options as its own

project, release = "hvrecovery", hvrecovery.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", project, False
myst_heading_anchors = 3
default_role = "code"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True


def keep_mathematics(app, kind, name, value, options, lines):
    """Outside `code` and examples, bars, stars and last underscores are mathematics, not markup."""
    prose = lines.index("Examples") if "Examples" in lines else len(lines)
    for number, line in enumerate(lines[:prose]):
        if not re.fullmatch(r"\*+\w+", line):  # a parameter, such as **options
            lines[number] = re.sub(r"(`[^`]*`)|([|*]|_\b)", lambda m: m[1] or "\\" + m[2], line)


def setup(app):
    app.connect("autodoc-process-docstring", keep_mathematics, priority=400)  # before napoleon
