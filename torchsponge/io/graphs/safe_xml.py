"""XML through a parser that expands no entities and fetches nothing."""

import io
import re
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

from torchsponge.support.spelling import clean_name


class Handler(ContentHandler):
    """Calls `open` and `close` with each tag, less its namespace."""

    def __init__(self) -> None:
        super().__init__()
        self._text: list[str] = []

    def open(self, tag: str, attributes: Any) -> None:
        raise NotImplementedError

    def close(self, tag: str) -> None:
        raise NotImplementedError

    def take_text(self) -> str:
        """The text since this was last called."""
        text, self._text = "".join(self._text), []
        return clean_name(text)

    def parse(self, data: bytes) -> None:
        from defusedxml import DefusedXmlException, sax

        # The text is UTF-8 by now, so the declaration may name the wrong encoding.
        data = re.sub(rb"\A(\s*)<\?xml[^>]*>", rb"\1", data, count=1)
        try:
            sax.parse(io.BytesIO(data), self, forbid_external=False)
        except SAXParseException as error:
            line, problem = error.getLineNumber(), error.getMessage()
            raise ValueError(f"line {line}: bad XML ({problem})") from None
        except DefusedXmlException:
            raise ValueError("the file declares XML entities, which aren't read") from None

    def setDocumentLocator(self, locator: Any) -> None:
        self.line = locator.getLineNumber

    def startElement(self, name: str, attrs: Any) -> None:
        self.open(name.rpartition(":")[2], attrs)

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        self.close(name.rpartition(":")[2])
