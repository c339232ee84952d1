"""The API's token, as the controller and its clients find it."""

import os
import re
from pathlib import Path

from netmodel._errors import InputError
from netmodel._text import read_source

VARIABLE = "SIGNALBOX_TOKEN"


def read_token(file: Path | None) -> str | None:
    """From `file` if one is given, and otherwise from the environment."""
    token = (read_source(file).text if file else os.environ.get(VARIABLE, "")).strip()
    if (file or token) and not re.fullmatch("[!-~]+", token):
        raise InputError(
            f"{file or VARIABLE}: a token is one word of ASCII letters, digits or signs"
        )
    return token or None
