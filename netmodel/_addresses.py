"""How files write datapath ids, ports and hosts' addresses."""

import re
from ipaddress import ip_interface
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from netmodel._errors import InputError
from netmodel._network import Port


def datapath_id(value: Any) -> Any:
    """Read hexadecimal after `0x`, or as the 16 digits that switches print."""
    if isinstance(value, str) and re.fullmatch("0x[0-9a-f]+|[0-9a-f]{16}", value.lower()):
        return int(value, 16)
    return value


def dpid_in(text: str) -> int:
    """As `datapath_id`, or in decimal, or as the eight bytes of 00:00:00:00:00:00:00:2a."""
    digits = text.replace(":", "") if text.count(":") == 7 else text
    value = datapath_id(digits)
    if isinstance(value, str) and re.fullmatch("[0-9]{1,20}", value):
        value = int(value)
    if not isinstance(value, int) or value >= 2**64:
        raise InputError(f'a datapath id should be a number such as 0x2a, not "{text[:60]}"')
    return value


def mac_address(value: str) -> str:
    if not re.fullmatch("([0-9a-f]{2}:){5}[0-9a-f]{2}", value.lower()):
        raise InputError(f'should be a MAC address such as 02:00:00:00:00:01, not "{value}"')
    return value.lower()


def ip_address(value: str) -> str:
    """With or without the length of its prefix."""
    try:
        address = ip_interface(value)
    except ValueError:
        raise InputError(f'should be an IP address such as 10.0.0.1/24, not "{value}"') from None
    return str(address if "/" in value else address.ip)


def port(value: Any) -> Port | None:
    """A number where it is written as one, and otherwise a name. None if it is blank."""
    if isinstance(value, bool) or not isinstance(value, str | int | None):
        raise InputError("a port should be a number or a name")
    text = "" if value is None else str(value).strip()
    return int(text) if re.fullmatch("[0-9]{1,10}", text) else text or None


DatapathId = Annotated[int, BeforeValidator(datapath_id), Field(ge=0, lt=2**64)]
PortNumber = Annotated[int, Field(ge=1, le=0xFFFFFF00)]
Mac = Annotated[str, AfterValidator(mac_address)]
Address = Annotated[str, AfterValidator(ip_address)]
PortField = Annotated[Port | None, PlainValidator(port)]
