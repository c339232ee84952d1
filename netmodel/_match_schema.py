"""A match as files and requests give it."""

from typing import Annotated, Any

from pydantic import (
    BeforeValidator,
    Field,
    GetPydanticSchema,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import core_schema

from netmodel._document import Schema
from netmodel._match import MATCH_KEYS, Match, normalised

_Port = Annotated[int, Field(ge=0, le=65_535)]


class MatchKeys(Schema):
    """Which packets: those that have every value given."""

    protocol: int | str | None = Field(None, description="tcp, udp, icmp or a number")
    source_ip: str | None = Field(None, description="An address or a prefix, IPv4 or IPv6")
    target_ip: str | None = Field(None, description="An address or a prefix, IPv4 or IPv6")
    source_port: _Port | None = None
    target_port: _Port | None = None
    vlan: Annotated[int, Field(ge=0, le=4095)] | None = None
    dscp: Annotated[int, Field(ge=0, le=63)] | None = None

    @field_validator(*MATCH_KEYS, mode="before")
    @classmethod
    def _normalise(cls, value: Any, info: ValidationInfo) -> Any:
        return normalised(str(info.field_name), value)

    @model_validator(mode="after")
    def _keys_agree(self) -> "MatchKeys":
        self.as_match()
        return self

    def as_match(self) -> Match | None:
        """None if no key has a value."""
        return Match(**{key: getattr(self, key) for key in MATCH_KEYS}) or None


def _as_mapping(value: Any) -> Any:
    return value.as_dict() if isinstance(value, Match) else value


def _field_schema(_source: Any, handler: Any) -> core_schema.CoreSchema:
    return core_schema.no_info_after_validator_function(
        lambda keys: keys and keys.as_match(),
        handler.generate_schema(MatchKeys | None),
        serialization=core_schema.plain_serializer_function_ser_schema(_as_mapping),
    )


MatchField = Annotated[Match | None, GetPydanticSchema(_field_schema), BeforeValidator(_as_mapping)]
