"""Which Windows code pages a file could be in.

A statistical detector needs prose, and a network has only a few place names. So we do not take a
best guess: we list every reading that makes words, and the caller refuses a file that has two.
"""

import re
import unicodedata
from collections.abc import Iterable
from itertools import pairwise

_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950")
_MAX_BYTES = 2**22
_MAX_WORDS = 2000
_ASIAN = {"HIRAGANA": "CJK", "KATAKANA": "CJK", "KATAKANA-HIRAGANA": "CJK"}
_SIGNS = "\xa0°µ×·€«»\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2026"  # noqa: RUF001


def readings(data: bytes, names: Iterable[str] = ()) -> dict[str, tuple[str, ...]]:
    """For each distinct reading, its code page and its words that are not ASCII.

    If some readings have words that occur in `names`, only those with the most are kept.
    """
    chunks = re.findall(rb"[@-~\x80-\xff]+", data[:_MAX_BYTES])
    foreign = list(dict.fromkeys(chunk for chunk in chunks if not chunk.isascii()))[:_MAX_WORDS]
    known = {word for name in names for word in _words(name)}
    scores: dict[tuple[str, ...], tuple[str, int]] = {}
    for page in _PAGES:
        try:
            words = tuple(chunk.decode(page) for chunk in foreign)
        except UnicodeDecodeError:
            continue
        hits = sum(part in known for word in words for part in _words(word) if not part.isascii())
        if hits or all(_is_word(part) for word in words for part in _parts(word)):
            scores.setdefault(words, (page, hits))
    most = max((hits for _, hits in scores.values()), default=0)
    return {page: words for words, (page, hits) in scores.items() if hits == most}


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", unicodedata.normalize("NFC", text).casefold())


def _parts(text: str) -> list[str]:
    return re.findall(f"[^\\[-`{{-~@{_SIGNS}]+", text)


def _is_word(word: str) -> bool:
    """Letters of one script, with no foreign capital after a small letter."""
    scripts = (unicodedata.name(letter, "?").split()[0] for letter in word)
    return (
        word.isalpha()
        and len({_ASIAN.get(script, script) for script in scripts}) == 1
        and not any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(word))
    )
