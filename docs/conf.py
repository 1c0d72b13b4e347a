"""The manual as a site: sphinx-build -W docs build/site."""

import pyomo_reliable

project, release = "pyomo-reliable", pyomo_reliable.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright = "furo", False
default_role = "literal"
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # the tests run the notebooks, and check their stored outputs
autodoc_member_order, autodoc_typehints = "bysource", "description"
autodoc_typehints_description_target = "documented_params"


def setup(app):
    from pygments.lexers import TextLexer

    app.add_lexer("csv", TextLexer)
