"""What each section of a plan adds to the page: a module and a template of the section's name."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from netmodel import Placed, Plan
from signalbox._report.drawing import Drawing
from signalbox._report.layers import chains, controllers, protect, rates, robust, sensors, upgrade
from signalbox._report.layers.common import Layer

_BUILDERS: dict[str, Callable[[Any, Drawing], Layer]] = {
    "upgrade": upgrade.layer,
    "controllers": controllers.layer,
    "robust": robust.layer,
    "protect": protect.layer,
    "sensors": sensors.layer,
    "chains": chains.layer,
    "rates": rates.layer,
}


def layers(plan: Plan, drawing: Drawing) -> list[Layer]:
    """Of several placements, only the one in force is shown at first."""
    return [
        replace(build(part, drawing), shown=part is plan.placement or not isinstance(part, Placed))
        for name, build in _BUILDERS.items()
        if (part := getattr(plan, name))
    ]
