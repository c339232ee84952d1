"""The one error that bad input raises, and help with wording it."""

import difflib
import traceback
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


def root_cause(error: BaseException) -> str:
    """HTTP libraries wrap the cause in several layers, each of which repeats the address."""
    while error.__context__:
        error = error.__context__
    texts = (getattr(error, name, None) for name in ("detail_text", "verify_message", "strerror"))
    return str(next(filter(None, texts), error)).strip()[:200] or type(error).__name__


def where(error: BaseException) -> str:
    """For a failure in code, which may be a user's: its place and its cause, on one line."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    what = " ".join(f"{type(error).__name__}: {error}".split())
    return f"at {place.filename} line {place.lineno}: {what}"
