"""Let an app that was written for Ryu load on os-ken, which renamed the package and two classes."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

from controller_apps._openflow.framework import load


class _Alias(MetaPathFinder, Loader):
    """Each module of `ryu` is the very module of `os_ken`, so both see the same events."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.partition(".")[0] != "ryu":
            return None
        if find_spec(_real_name(name)) is None:
            raise ModuleNotFoundError(f"os-ken has nothing in the place of {name}", name=name)
        return ModuleSpec(name, self)

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_real_name(module.__name__))


def _real_name(name: str) -> str:
    return "os_ken" + name.removeprefix("ryu")


def alias_ryu() -> None:
    sys.meta_path.insert(0, _Alias())
    for module in map(load, ("base.app_manager", "exception")):
        renamed = {k: x for k, x in vars(module).items() if k.startswith("OSKen")}
        vars(module).update({k.replace("OSKen", "Ryu"): x for k, x in renamed.items()})
