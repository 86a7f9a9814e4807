"""A Sphinx extension that prints the core, and links every API entry to its source."""

import ast
import importlib
import inspect

from docutils import nodes  # type: ignore[import-untyped]
from sphinx.application import Sphinx
from sphinx.domains.python import PythonDomain
from sphinx.pycode import ModuleAnalyzer
from sphinx.util.docutils import SphinxDirective

WITH_CONSTANTS = (
    "synthlib.plots"  # Left alone, viewcode links only what a def or class makes.
)


class CoreListing(SphinxDirective):
    """``{core-listing} wald`` prints synthlib.core.wald, and the func role leads there."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        """Give a target and a block of code for each function, in the file's order."""
        module = importlib.import_module(f"synthlib.core.{self.arguments[0]}")
        self.env.note_dependency(inspect.getfile(module))
        domain = self.env.get_domain("py")
        assert isinstance(domain, PythonDomain)
        listing = []
        for name, function in vars(module).items():
            if inspect.isfunction(function) and function.__module__ == module.__name__:
                anchor = f"{module.__name__}.{name}"
                domain.note_object(anchor, "function", anchor)
                source = inspect.getsource(function)
                listing += [
                    nodes.target("", "", ids=[anchor]),
                    nodes.literal_block(source, source, language="python"),
                ]
        return listing


def own_module(app: Sphinx, module: str, name: str) -> str:
    """Say where an entry is defined, which a constant or a property cannot say itself."""
    owner = getattr(importlib.import_module(module), name.partition(".")[0])
    return str(getattr(owner, "__module__", module))


def with_constants(
    app: Sphinx, module: str
) -> tuple[str, dict[str, tuple[str, int, int]]] | None:
    """Give the module's text, and the lines of each definition and assignment."""
    if module != WITH_CONSTANTS:
        return None
    analyzer = ModuleAnalyzer.for_module(module)
    analyzer.find_tags()
    constants = {
        ast.unparse(node.targets[0]): ("other", node.lineno, node.end_lineno or 0)
        for node in ast.parse(analyzer.code).body
        if isinstance(node, ast.Assign)
    }
    return analyzer.code, analyzer.tags | constants


def setup(app: Sphinx) -> None:
    """Add the directive, and answer viewcode's two questions."""
    app.setup_extension("sphinx.ext.viewcode")
    app.add_directive("core-listing", CoreListing)
    app.connect("viewcode-follow-imported", own_module)
    app.connect("viewcode-find-source", with_constants)
