"""The options of `plan upgrade`."""

from collections.abc import Mapping
from typing import Any

from netmodel._errors import InputError
from netmodel._goals import options as kinds
from netmodel._goals.options import Arguments, Options, Table
from netmodel._quantities import looks_numeric, quantity

_MAX_BUDGETS = 1000


def _flows(value: Any, options: Options) -> str | Mapping[str, float]:
    return value if value in ("degree", "demands") else kinds.node_values(value, options)


def _cost(value: Any, options: Options) -> float | Mapping[str, float]:
    """One number for all nodes, or each node's own."""
    if isinstance(value, Mapping):
        return kinds.node_values(value, options)
    words = kinds.text(value, options)
    try:
        return float(words)
    except ValueError:
        if options.path(value).exists():
            return kinds.node_values(value, options)
    if looks_numeric(words):
        return kinds.number(value, options)
    raise InputError(f'should be a number or a file of node,cost; there is no file "{words}"')


def _stages(value: Any, options: Options) -> int | list[str]:
    """A number of years, or each year's budget."""
    parts = kinds.items(value, options)
    if len(parts) > 1 or isinstance(value, list | tuple):
        return parts
    if not parts[0].isdecimal():
        raise InputError(
            "should be a number of years, such as 3, or each year's budget, such as 20%,15%,15%"
        )
    return kinds.whole(value, options)


def _budgets(value: Any, options: Options) -> list[str]:
    budgets = []
    for part in kinds.items(value, options):
        if ":" not in part:
            budgets.append(part)
            continue
        numbers = [quantity(n.strip().removesuffix("%"), "a budget") for n in part.split(":")]
        if len(numbers) != 3 or not 0 <= (numbers[1] - numbers[0]) < _MAX_BUDGETS * numbers[2]:
            raise InputError(
                f'"{part}" should be FROM:TO:STEP, rising in under {_MAX_BUDGETS} steps'
            )
        first, last, step = numbers
        steps = range(int((last - first) / step + 1e-9) + 1)
        budgets += [f"{first + n * step:.10g}{'%' * ('%' in part)}" for n in steps]
    return budgets


TABLE: Table = {
    "budget": ("budget", kinds.text),
    "switch_cost": ("switch_cost", _cost),
    "controller_capacity": ("controller_capacity", kinds.number),
    "switch_flows": ("flows", _flows),
    "existing": ("existing", kinds.nodes),
    "never": ("never", kinds.nodes),
    "max_delay_ms": ("max_delay_ms", kinds.number),
    "survive": ("survive", kinds.whole),
    "stages": ("stages", _stages),
    "lambda": ("distance_weight", kinds.number),
    "sweep": ("sweep", _budgets),
    "demands": (None, kinds.text),
    "seed": (None, kinds.whole),
}


def arguments(options: Options) -> Arguments:
    flows = "demands" if "demands" in options.given else "degree"
    given = kinds.read(TABLE, options)
    has_own_budgets = isinstance(given.get("stages"), list) and given["stages"]
    return {"budget": None if has_own_budgets else "50%", "flows": flows, **given}
