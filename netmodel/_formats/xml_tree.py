"""Parse XML into elements that know their line. Entities are refused."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.sax import ContentHandler, SAXParseException

from defusedxml import DefusedXmlException, sax

from netmodel._errors import InputError
from netmodel._text import MAX_DEPTH, TOO_DEEP, Source


@dataclass
class Element:
    """Names are in lower case, and without their namespace."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def all(self, tag: str) -> Iterator["Element"]:
        """The elements with this tag, at any depth."""
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.all(tag)

    def find(self, tag: str) -> str:
        """The text of the first element with this tag, or nothing."""
        return next((element.text for element in self.all(tag)), "")

    def need(self, name: str) -> str:
        """An attribute, or else the text of an element within."""
        if not (value := self.attributes.get(name) or self.find(name)):
            raise InputError(f"this {self.tag} has no {name}")
        return value


def parse_xml(source: Source) -> Element:
    # The text is decoded already, so a declared encoding no longer holds.
    declared = re.match(r"\s*<\?xml\s[^>]*>", source.text)
    start = declared.end() if declared else 0
    text = "\n" * source.text.count("\n", 0, start) + source.text[start:]
    builder = _Builder()
    try:
        sax.parseString(text.encode(errors="replace"), builder)
    except SAXParseException as error:
        raise source.error(error.getLineNumber(), f"not valid XML: {error.getMessage()}") from None
    except DefusedXmlException:
        problem = "XML entities and outside references are refused; remove the DOCTYPE"
        raise source.error(builder.line, problem) from None
    except InputError as error:
        raise source.error(builder.line, str(error)) from None
    return builder.stack[0].children[0]


class _Builder(ContentHandler):
    _locator: Any

    def __init__(self) -> None:
        super().__init__()
        self.stack = [Element("", {}, 1)]

    @property
    def line(self) -> int:
        return int(self._locator.getLineNumber() or 1)

    def startElement(self, name: str, attrs: Any) -> None:
        if len(self.stack) > MAX_DEPTH:
            raise InputError(TOO_DEEP)
        attributes = {key.casefold(): value for key, value in attrs.items()}
        element = Element(name.rpartition(":")[2].casefold(), attributes, self.line)
        self.stack[-1].children.append(element)
        self.stack.append(element)

    def endElement(self, name: str) -> None:
        self.stack.pop()

    def characters(self, content: str) -> None:
        self.stack[-1].pieces.append(content)
