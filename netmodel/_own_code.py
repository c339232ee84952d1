"""Find a function of the user's, given as `module:function` or `file.py:function`."""

import os
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from netmodel._errors import InputError, unknown, where


def function_in(folder: Path, name: str) -> str:
    """If its module lies in `folder`, name it by its file. Any other name stays as it is."""
    module, _, function = name.rpartition(":")
    file = folder / (module if module.endswith(".py") else f"{module.replace('.', '/')}.py")
    return f"{file.absolute()}:{function}" if module and os.path.isfile(file) else name  # noqa: PTH113


def locate_function(name: str) -> str:
    """In the working directory, or where Python looks. No code is run. Raises `InputError`."""
    module, _, function = (found := function_in(Path(), name)).rpartition(":")
    is_file = module.endswith(".py")
    if not (function.isidentifier() and (is_file or all(map(str.isidentifier, module.split("."))))):
        raise InputError(f'"{name}" should be module:function, as in mine:widest')
    if not (os.path.isfile(module) if is_file else find_spec(module.partition(".")[0])):  # noqa: PTH113
        raise InputError(f'{name}: there is no {"file" if is_file else "module"} "{module}"')
    return found


def load_function(name: str) -> Callable[..., Any]:
    """This runs the module. Raises `InputError`."""
    module, _, function = locate_function(name).rpartition(":")
    try:
        loaded = _from_file(Path(module)) if module.endswith(".py") else import_module(module)
    except SyntaxError as error:
        raise InputError(f"{error.filename} line {error.lineno}: {error.msg}") from None
    except ModuleNotFoundError as error:
        raise InputError(f'{name}: there is no module "{error.name}"') from None
    except Exception as error:
        raise InputError(f"{name} cannot be loaded: it failed {where(error)}") from None
    functions = {key: value for key, value in vars(loaded).items() if callable(value)}
    if function not in functions:
        own = [k for k, x in functions.items() if getattr(x, "__module__", "") == loaded.__name__]
        raise InputError(f"{module}: {unknown('function', function, own)}")
    found: Callable[..., Any] = functions[function]
    return found


@cache
def _from_file(path: Path) -> ModuleType:
    """As for a script, the modules beside it can be imported."""
    spec = spec_from_file_location(f"_own_{len(sys.modules)}_{path.stem}", path)
    assert spec and spec.loader
    sys.path += [str(path.parent)] * (str(path.parent) not in sys.path)
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
