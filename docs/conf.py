"""Sphinx settings. Build the site with ``make docs``."""

import importlib
from typing import Any

from docutils.parsers.rst import Directive

import metapop
from metapop._core.result import Result
from metapop.io.archive_classes import _CLASSES

project = "metapop"
release = metapop.__version__
copyright = "2026, the metapop developers"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.mathjax"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
add_module_names = False
numpydoc_show_class_members = False


class Results(Directive):
    """Document every class that can be saved and is a result."""

    def run(self) -> list[Any]:
        lines = []
        homes = {name: f"metapop.{home}" for home, names in _CLASSES.items() for name in names}
        for name, home in sorted(homes.items()):
            if issubclass(getattr(importlib.import_module(home), name), Result):
                lines += [f".. autoclass:: {home}.{name}()", "   :members:", "   :inherited-members:", ""]
        self.state_machine.insert_input(lines, "results")
        return []


def setup(app: Any) -> None:
    app.add_directive("results", Results)
