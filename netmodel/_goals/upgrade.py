"""The options of `plan upgrade`."""

from collections.abc import Mapping
from typing import Any

from netmodel._errors import InputError
from netmodel._goals import options as kinds
from netmodel._goals.options import Arguments, Options, Table
from netmodel._quantities import quantity

_MAX_BUDGETS = 1000


def _flows(value: Any, options: Options) -> str | Mapping[str, float]:
    return value if value in ("degree", "demands") else kinds.node_values(value, options)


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
    "switch_cost": ("switch_cost", kinds.number),
    "controller_capacity": ("controller_capacity", kinds.number),
    "switch_flows": ("flows", _flows),
    "sweep": ("sweep", _budgets),
    "demands": (None, kinds.text),
    "seed": (None, kinds.whole),
}


def arguments(options: Options) -> Arguments:
    flows = "demands" if "demands" in options.given else "degree"
    return {"budget": "50%", "flows": flows, **kinds.read(TABLE, options)}
