"""Keep the import paths of version 0.1.0, which downloaded chapters use."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# An old module, and the modules that now hold its names.
MOVED: dict[str, list[str]] = {}


class MovedModules(MetaPathFinder, Loader):
    """Assemble an old module from its successors, when it is first imported."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        """Claim the old paths, and no others."""
        package, _dot, path = name.partition(".")
        return (
            ModuleSpec(name, self) if package == "synthlib" and path in MOVED else None
        )

    def exec_module(self, module: ModuleType) -> None:
        """Copy the public names."""
        for path in MOVED[module.__name__.partition(".")[2]]:
            names = vars(importlib.import_module(f"synthlib.{path}"))
            vars(module).update({k: v for k, v in names.items() if k[0] != "_"})


sys.meta_path.append(MovedModules())
