"""Turn options, as flags or a file give them, into the arguments of a planner."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from netmodel._errors import InputError, unknown
from netmodel._names import Names
from netmodel._network import Network
from netmodel._node_values import load_node_values
from netmodel._quantities import quantity

Arguments = dict[str, Any]


@contextmanager
def _blame_flag(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{_flag(key)}: {error}") from None


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


@dataclass
class Options:
    """`given` has no None. `blame` names the place of an error, and `spell` an option."""

    given: Mapping[str, Any]
    network: Network
    folder: Path = Path()
    encoding: str | None = None
    blame: Callable[[str], AbstractContextManager[None]] = _blame_flag
    spell: Callable[[str], str] = _flag
    notes: list[str] = field(default_factory=list)

    def path(self, value: Any) -> Path:
        return self.folder / text(value, self)


Reader = Callable[[Any, Options], Any]
# Each option's argument, and how its value is read. An option without an argument is only checked.
Table = Mapping[str, tuple[str | None, Reader]]


def read(table: Table, options: Options) -> Arguments:
    table, arguments = {**EVERY_PLANNER, **table}, {}
    for key, value in options.given.items():
        with options.blame(key):
            if key not in table:
                raise InputError(unknown("key", key, table))
            name, reader = table[key]
            arguments[name] = reader(value, options)
    return {name: value for name, value in arguments.items() if name}


def need(options: Options, key: str) -> None:
    if key not in options.given:
        raise InputError(f"give {options.spell(key)}")


def text(value: Any, _: Options) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | Path):
        raise InputError("should be one word, number or file name")
    return str(value).strip()


def number(value: Any, options: Options) -> float:
    """A planner checks the range."""
    return value if isinstance(value, float) else quantity(text(value, options), "value")


def whole(value: Any, options: Options) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if not (found := number(value, options)).is_integer():
        raise InputError(f"should be a whole number, not {found:g}")
    return int(found)


def share(value: Any, options: Options) -> float:
    """0.9, or 90%."""
    words = text(value, options)
    return quantity(words.removesuffix("%"), "value") / (100 if words.endswith("%") else 1)


def switch(value: Any, _: Options) -> bool:
    if str(value).lower() not in ("true", "false", "yes", "no", "on", "off"):
        raise InputError(f'should be true or false, not "{str(value)[:60]}"')
    return str(value).lower() in ("true", "yes", "on")


def items(value: Any, options: Options) -> list[str]:
    """A list, or words with commas between them."""
    parts = value if isinstance(value, list | tuple) else text(value, options).split(",")
    return [text(part, options) for part in parts]


def nodes(value: Any, options: Options) -> list[str]:
    names = Names(options.network)
    if isinstance(value, list | tuple):
        return list(dict.fromkeys(map(names.find, items(value, options))))
    return names.split(text(value, options))


def node_values(value: Any, options: Options) -> dict[str, float]:
    """A mapping from node to number, or a file of them."""
    if isinstance(value, Mapping):
        names = Names(options.network)
        return {names.find(str(node)): number(x, options) for node, x in value.items()}
    return load_node_values(options.path(value), options.network, encoding=options.encoding)


EVERY_PLANNER: Table = {
    "method": ("method", text),
    "time_limit": ("time_limit_s", number),
    "solver": ("solver", text),
    "seed": ("seed", whole),
}
