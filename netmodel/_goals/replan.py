"""The settings' `replan`: what each planner is asked for on the live network."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from netmodel._document import NotNegative, Schema
from netmodel._errors import InputError, unknown
from netmodel._goals import chains, controllers, protect, rates, robust, sensors, upgrade
from netmodel._goals import options as kinds
from netmodel._goals.options import Arguments, Options, Reader, Table
from netmodel._network import Network

# The planning app that runs each planner.
APPS = {
    "upgrade": "upgrade",
    "protect": "upgrade",
    "controllers": "controllers",
    "robust": "controllers",
    "sensors": "sensors",
    "chains": "chains",
    "rates": "rates",
}
_ADVISERS = ("upgrade", "protect")
_ADVICE_LIMIT_S, _CHANGE_LIMIT_S = 10.0, 2.0
_NO_NETWORK = Network((), ())


def _at_least_zero(reader: Reader) -> Reader:
    def read(value: Any, options: Options) -> float:
        if not 0 <= (number := reader(value, options)) < float("inf"):
            raise InputError(f"should be 0 or more, not {number:g}")
        return float(number)

    return read


_amount = _at_least_zero(kinds.number)


def _by_function(value: Any, options: Options) -> float | dict[str, float]:
    if isinstance(value, Mapping):
        return {str(name): _amount(mbps, options) for name, mbps in value.items()}
    return float(_amount(value, options))


_CALM: Table = {
    "apply": ("apply", kinds.switch),
    "least_gain": ("least_gain", _at_least_zero(kinds.share)),
    "hold_s": ("hold_s", _amount),
    "time_limit": ("time_limit_s", _amount),
}
# Studies for the report, and inputs that the controller measures or finds.
_NOT_LIVE = {"curve", "sweep", "sweep_controllers", "sweep_attack", "convergence", "series"}
_NOT_LIVE |= {"demands", "capacity_mbps", "in_use", "placement", "draw", "pick"}
_TABLES: dict[str, Table] = {
    name: {key: entry for key, entry in table.items() if key not in _NOT_LIVE}
    for name, table in {
        "upgrade": upgrade.TABLE,
        "protect": protect.TABLE,
        "controllers": {**controllers.TABLE, "member_capacity": ("member_capacity", _amount)},
        "robust": robust.TABLE,
        "sensors": sensors.TABLE,
        "chains": {**chains.TABLE, "function_mbps": ("function_mbps", _by_function)},
        "rates": {
            **rates.TABLE,
            "least_mbps": ("least_mbps", _amount),
            "idle_s": ("idle_s", _amount),
        },
    }.items()
}
_EXCLUSIVE = {
    "protect": [("weight", "switches")],
    "sensors": [("count", "quality"), ("sources", "risk")],
}


@dataclass(frozen=True)
class Goal:
    """How one planner works on the live network. docs/replanning.md explains each field.

    `options` are those of its command, and files among them are relative to `folder`.
    """

    planner: str
    apply: bool = False
    least_gain: float = 0.05
    hold_s: float = 10.0
    time_limit_s: float = _CHANGE_LIMIT_S
    options: Mapping[str, Any] = field(default_factory=dict)
    folder: Path = Path()

    @property
    def is_advice(self) -> bool:
        return self.planner in _ADVISERS

    def arguments(self, network: Network) -> Arguments:
        """For the planner's function. Files are read anew each time. Raises `InputError`."""
        blame = partial(_blame, f"replan.{self.planner}.")
        options = Options(self.options, network, self.folder, blame=blame)
        found = kinds.read(_TABLES.get(self.planner, {}), options)
        limits = {"least_gain": self.least_gain, "time_limit_s": self.time_limit_s}
        return {**found.pop("listed", {}), **found, **limits}


@contextmanager
def _blame(prefix: str, key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{key}: {error}") from None


def _calm(given: Mapping[str, Any]) -> Arguments:
    own = {key: value for key, value in given.items() if key in _CALM}
    return kinds.read(_CALM, Options(own, _NO_NETWORK, blame=partial(_blame, "")))


def _checked(planner: str, given: dict[str, Any]) -> dict[str, Any]:
    """As far as that can be done without a network. A key may be spelt as its flag is."""
    plain = {key.casefold().lstrip("-").replace("-", "_"): value for key, value in given.items()}
    if len(plain) < len(given):
        raise ValueError("a key is given twice")
    plain = {key: value for key, value in plain.items() if value is not None}
    known = [*_CALM, *kinds.EVERY_PLANNER, *_TABLES[planner]]
    for key in (key for key in plain if key not in known):
        raise ValueError(unknown("key", key, known))
    for first, second in _EXCLUSIVE.get(planner, ()):
        if first in plain and second in plain:
            raise ValueError(f'give "{first}" or "{second}", not both')
    try:
        calm = _calm(plain)
    except InputError as error:
        raise ValueError(str(error)) from None
    if planner in _ADVISERS and calm.get("apply"):
        raise ValueError("an upgrade is only ever advice, so it takes no `apply`")
    return plain


def _for(planner: str) -> AfterValidator:
    return AfterValidator(partial(_checked, planner))


class Replan(Schema):
    """Each planner's key starts its app. Files that the options name are relative to `folder`.

    What a plan has been changed to avoid must work for `trust_s` before it is planned on again.
    """

    upgrade: Annotated[dict[str, Any], _for("upgrade")] | None = None
    protect: Annotated[dict[str, Any], _for("protect")] | None = None
    controllers: Annotated[dict[str, Any], _for("controllers")] | None = None
    robust: Annotated[dict[str, Any], _for("robust")] | None = None
    sensors: Annotated[dict[str, Any], _for("sensors")] | None = None
    chains: Annotated[dict[str, Any], _for("chains")] | None = None
    rates: Annotated[dict[str, Any], _for("rates")] | None = None
    folder: Path = Path()
    trust_s: NotNegative = 60.0

    @property
    def planners(self) -> list[str]:
        return [name for name in APPS if getattr(self, name) is not None]

    def goal(self, planner: str) -> Goal:
        """The defaults, for one that has no key."""
        given = getattr(self, planner) if planner in self.planners else {}
        limit_s = _ADVICE_LIMIT_S if planner in _ADVISERS else _CHANGE_LIMIT_S
        options = {key: value for key, value in given.items() if key not in _CALM}
        calm = {"time_limit_s": limit_s, **_calm(given)}
        return Goal(planner, **calm, options=options, folder=self.folder)


def _bare_keys(value: Any) -> Any:
    """A key without a value asks for the defaults."""
    if not isinstance(value, dict):
        return value
    return {key: {} if x is None and key in APPS else x for key, x in value.items()}


ReplanField = Annotated[Replan, BeforeValidator(_bare_keys)]
