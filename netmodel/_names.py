"""Find a node by a name that was typed in another file."""

import unicodedata
from collections import Counter
from collections.abc import Iterator

from netmodel._errors import InputError, unknown
from netmodel._network import Network


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


class Names:
    """The exact name, or else the only one that differs just by letter case or Unicode form."""

    def __init__(self, network: Network) -> None:
        self._exact = dict.fromkeys(node.id for node in network.nodes)
        uses = Counter(map(folded, self._exact))
        self._loose = {folded(name): name for name in self._exact if uses[folded(name)] == 1}

    def __iter__(self) -> Iterator[str]:
        return iter(self._exact)

    def __len__(self) -> int:
        return len(self._exact)

    def __contains__(self, name: object) -> bool:
        return name in self._exact or folded(str(name)) in self._loose

    def find(self, name: str) -> str:
        if not name:
            raise InputError("a node's name is missing")
        if name not in self:
            raise InputError(unknown("node", name, self._exact))
        return name if name in self._exact else self._loose[folded(name)]

    def split(self, text: str) -> list[str]:
        """The nodes in a list with commas. A name may hold commas too: the longest one is taken."""
        pieces, found = text.split(","), []
        while pieces:
            joined = [",".join(pieces[: n + 1]).strip() for n in range(min(len(pieces), 8))]
            count = max((n for n, name in enumerate(joined) if name in self), default=0)
            if joined[count]:
                found.append(self.find(joined[count]))
            del pieces[: count + 1]
        if not found:
            raise InputError("name at least one node")
        return list(dict.fromkeys(found))
