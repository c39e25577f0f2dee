"""A file being read, as bytes, text, JSON or sheets."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sunbid.common.errors import InputError
from sunbid.inputs.faults import NotPublishedError
from sunbid.inputs.formats.delimited import split_single_column, split_text
from sunbid.inputs.formats.markup import has_table, markup_sheets
from sunbid.inputs.formats.records import json_sheets
from sunbid.inputs.formats.sheet import Sheet
from sunbid.inputs.formats.workbook import OLD_EXCEL, PARQUET, ZIP, no_such_sheet, parquet_sheet, workbook_sheets
from sunbid.inputs.text import decode, folded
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
        """Empty for a workbook, be it one of HTML, and for Parquet."""
        return "" if has_table(self._decoded) else self._decoded

    @cached_property
    def _decoded(self) -> str:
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
            if not (sheets := json_sheets(self.json, self.name)):
                raise InputError(f"{self.name}: this JSON holds no list of times and values.")
            return self._chosen(sheets)
        if self.text:
            return [split_text(self.text, self.name, self.hints.separator)]
        if self._decoded:
            return self._chosen(markup_sheets(self._decoded, self.name))
        if self.content.startswith(PARQUET):
            return [parquet_sheet(self.content, self.name)]
        sheets = workbook_sheets(self.content, self.name, self.hints.sheet)
        return [split_single_column(sheet, self.hints.separator) for sheet in sheets]

    def _chosen(self, sheets: list[Sheet]) -> list[Sheet]:
        wanted = self.hints.sheet
        if wanted is None:
            return sheets
        if chosen := [sheet for sheet in sheets if folded(sheet.name) == folded(wanted)]:
            return chosen
        raise no_such_sheet(self.name, wanted, [sheet.name for sheet in sheets])
