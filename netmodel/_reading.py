"""What a user can say about how to read a network, where its file leaves that open.

An option is a field here and a flag in `signalbox/_options.py`. Readers get `Source.reading`.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from netmodel._errors import InputError

Layout = Literal["links", "matrix"]


@dataclass(frozen=True)
class FileReading:
    """What a scenario or a goals file may say under `reading`. docs/networks.md explains each."""

    __pydantic_config__: ClassVar = {"extra": "forbid"}

    encoding: str | None = None
    sheet: str | None = None
    columns: str | None = None
    skip_lines: int | None = None
    layout: Layout | None = None
    directed: bool | None = None

    def __post_init__(self) -> None:
        if self.layout not in (None, "links", "matrix"):
            raise InputError(f'the layout should be links or matrix, not "{self.layout}"')
        if (self.skip_lines or 0) < 0:
            raise InputError(f"the lines to skip should be 0 or more, not {self.skip_lines}")


@dataclass(frozen=True)
class Reading(FileReading):
    """Only the caller can allow a script to run, so that opening a file never runs code."""

    run_script: bool = False

    def over(self, stated: FileReading) -> "Reading":
        """What a file states holds where the caller says nothing."""
        return replace(self, **{k: v for k, v in vars(stated).items() if getattr(self, k) is None})


AS_FOUND = Reading()
