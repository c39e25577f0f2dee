"""A file on its way in."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sunbid.errors import InputError
from sunbid.inputs.faults import NotPublishedError
from sunbid.inputs.tables.sheet import Sheet, split_text
from sunbid.inputs.tables.workbook import OLD_EXCEL, PARQUET, ZIP, parquet_sheet, workbook_sheets
from sunbid.inputs.text import decode
from sunbid.site import Site
from sunbid.site.hints import Hints


@dataclass(frozen=True)
class Source:
    """A file's bytes and what the user said of them, in each form that a layout may look at."""

    name: str
    content: bytes
    hints: Hints
    site: Site | None
    translated: bool = False
    """The content is what an added layout made of the file, so no added layout is asked again."""

    @cached_property
    def text(self) -> str:
        """Empty for a workbook or Parquet."""
        if self.content.startswith((*ZIP, OLD_EXCEL, PARQUET)):
            return ""
        text = decode(self.content, self.name, self.hints.encoding)
        if not text.strip():
            raise NotPublishedError(f"{self.name}: the file is empty.")
        return text

    @cached_property
    def json(self) -> Any:
        """None unless the text begins as JSON does."""
        if not re.match(r'\s*(\{|\[\s*[\[\]{"\d]|//)', self.text):
            return None
        try:
            return json.loads(self.text, strict=False, parse_int=float)
        except json.JSONDecodeError as error:
            raise InputError(f"{self.name}, line {error.lineno}: not valid JSON: {error.msg.lower()}.") from None
        except RecursionError:
            raise InputError(f"{self.name}: not valid JSON: it is nested too deeply.") from None

    def sheets(self) -> list[Sheet]:
        if self.json is not None:
            if not self.json:
                raise NotPublishedError(f"{self.name}: it holds no values.")
            raise InputError(f"{self.name}: this JSON is neither Open-Meteo's nor the Market Operator's.")
        if self.text:
            return [split_text(self.text, self.name)]
        if self.content.startswith(PARQUET):
            return [parquet_sheet(self.content, self.name)]
        return workbook_sheets(self.content, self.name, self.hints.sheet)
