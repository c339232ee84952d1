"""The one error that bad input raises, and help with wording it."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something a user gave is wrong. The message says what and where, and needs no traceback."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not among `known`, and suggest what was meant."""
    choices = {choice.casefold(): choice for choice in known}
    name = name[:200]
    message = f'no {kind} "{name}"'
    if close := difflib.get_close_matches(name.casefold(), choices, n=1):
        return f'{message}; did you mean "{choices[close[0]]}"?'
    if 0 < len(choices) <= 12:
        return f"{message}; choose from {', '.join(choices.values())}"
    return message
