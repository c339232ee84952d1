"""Numbers as people write them: `2,5`, `1 000`, `10 Gbps`, `250 us`."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from netmodel._errors import InputError

_NUMBER = re.compile(
    r"([-+]?[.,]?\d(?:[\d.,]|['\u2019\s](?=\d{3}(?!\d)))*(?:[eE][-+]?\d+)?)\s*(.*)"
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_SIMPLE = re.compile(r"[0-9]{1,9}(\.[0-9]{1,6})?")


class Kind(NamedTuple):
    """`units` are in lower case, each with its worth in the unit that Signalbox uses."""

    noun: str
    units: Mapping[str, float]


def _speed_units() -> dict[str, float]:
    prefixes = {"k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
    rates = ("bps", "b/s", "bit/s", "bits/s", "bit/sec", "bits/sec", "bitps")
    endings = (*rates, "", "b", "bs", "bit", "bits", "be", "e")
    units = {prefix + ending: worth for prefix, worth in prefixes.items() for ending in endings}
    prefixes |= {"": 1e-6, "kilo": 1e-3, "mega": 1.0, "giga": 1e3, "tera": 1e6}
    prefixes |= {f"{prefix}i": 1024**n / 1e6 for n, prefix in enumerate("kmgt", start=1)}
    for prefix, worth in prefixes.items():
        for word, bits in (("bit", 1), ("bits", 1), ("byte", 8), ("bytes", 8)):
            units |= {f"{prefix}{word}/{second}": bits * worth for second in ("s", "sec")}
        if prefix.endswith("i"):
            units[f"{prefix}b/s"] = 8 * worth
    return units | dict.fromkeys(rates, 1e-6)


PLAIN = Kind("a number", {})
SPEED = Kind("a number of Mbit/s", _speed_units())
TIME = Kind(
    "a number of ms",
    {
        "s": 1e3,
        "sec": 1e3,
        "ms": 1.0,
        "msec": 1.0,
        "us": 1e-3,
        "μs": 1e-3,
        "usec": 1e-3,
        "ns": 1e-6,
        "seconds": 1e3,
        "milliseconds": 1.0,
        "microseconds": 1e-3,
        "nanoseconds": 1e-6,
    },
)


def is_unit(word: str) -> bool:
    return word.casefold() in SPEED.units or word.casefold() in TIME.units


def unit_worth(word: str, kind: Kind) -> float | None:
    """Of a unit that is stated for many numbers, as in a heading. There a capital B means bytes."""
    worth = kind.units.get(word.casefold())
    if worth and re.fullmatch("[kKMGT]?B(/s|ps)", word):
        return 8 * worth
    if worth and re.fullmatch("[kKMGT]?B(/S)?", word):
        raise InputError(f'the unit "{word}" may mean bits or bytes; write Mbit/s or MByte/s')
    return worth


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the numbers among `cells` prove, if they agree on one."""
    marks = set()
    for cell in cells:
        if ("," in cell or "." in cell) and (found := _NUMBER.fullmatch(cell)):
            digits = found[1]
            mark = max(".,", key=digits.rfind)
            if digits.count(mark) == 1 and not _GROUPED.fullmatch(digits):
                marks.add(mark)
    return marks.pop() if len(marks) == 1 else None


def quantity(
    value: object,
    what: str,
    kind: Kind = PLAIN,
    *,
    unit: float = 1.0,
    doubt: str = ",",
    mark: str = "",
) -> float:
    """Read a number of 0 or more. `unit` is the worth of one that names none.

    `1,500` may be 1500 or 1.5: that is an error if its separator is in `doubt`, unless `mark` says
    which the decimal mark is.
    """
    simple = unit == 1 and isinstance(value, str) and _SIMPLE.fullmatch(value)
    if simple and not ((mark == "," or "." in doubt) and _GROUPED.fullmatch(simple[0])):
        return float(simple[0])  # most cells of a large table
    number, name = _split(value, what, doubt, mark)
    if re.fullmatch("[kKMGT]?B(/s|ps)", name):
        raise InputError(f'the {what} "{value}" may mean bytes; write it in Mbit/s or MByte/s')
    number *= kind.units.get(name.casefold(), math.nan) if name else unit
    if not 0 <= number < math.inf:
        raise InputError(f'the {what} should be {kind.noun}, 0 or more, not "{str(value)[:60]}"')
    return float(f"{number:.15g}")  # 1.1 Gbps is 1100, not 1100.0000000000002


def signed(value: object, what: str, limit: float = math.inf) -> float:
    """Read a coordinate, which never has a thousands separator."""
    try:
        number = float(str(value).replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or abs(number) > limit:
        span = "" if limit == math.inf else f" from -{limit:g} to {limit:g}"
        raise InputError(f'the {what} should be a number{span}, not "{str(value)[:60]}"')
    return number


def looks_numeric(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def as_whole(text: str) -> str:
    """`12.0` and `1.2e+01` are `12`. Any other text stays as it is."""
    is_float = re.fullmatch(r"[0-9]{1,12}\.0+|[0-9](\.[0-9]+)?[eE]\+0[0-9]", text)
    return str(int(float(text))) if is_float and float(text).is_integer() else text


def has_unit(value: object) -> bool:
    found = _NUMBER.fullmatch(str(value).strip())
    return bool(found and found[2])


def _split(value: object, what: str, doubt: str, mark: str) -> tuple[float, str]:
    if isinstance(value, float):
        return value, ""
    found = _NUMBER.fullmatch(str(value).strip())
    if not found:
        return math.nan, ""
    digits = re.sub(r"['\u2019\s]", "", found[1])
    decimal = max(".,", key=digits.rfind)
    if _GROUPED.fullmatch(digits):
        if not mark and decimal in doubt:
            raise InputError(
                f'the {what} "{value}" is ambiguous; write it without a thousands separator'
            )
        decimal = mark or decimal
    elif digits.count(decimal) > 1:
        decimal = ".,".replace(decimal, "")
    grouping = ".,".replace(decimal, "")
    if re.search(rf"[{grouping}](?!\d{{3}}(?!\d))", digits):
        return math.nan, ""
    try:
        return float(digits.replace(grouping, "").replace(decimal, ".")), found[2]
    except ValueError:
        return math.nan, ""
