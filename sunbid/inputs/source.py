"""A file being read, as bytes, text, JSON, XML or sheets."""

import json
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self
from xml.etree.ElementTree import Element

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.faults import NotPublishedError
from sunbid.inputs.formats.delimited import split_single_column, split_text
from sunbid.inputs.formats.markup import has_table, markup_sheets, parse_xml
from sunbid.inputs.formats.records import json_sheets, xml_as_json
from sunbid.inputs.formats.sheet import Sheet
from sunbid.inputs.formats.size import OLD_EXCEL, PARQUET, ZIP, archive_members, check_size
from sunbid.inputs.formats.workbook import no_such_sheet, parquet_sheet, workbook_sheets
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

    def __post_init__(self) -> None:
        check_size(self.content, self.name)

    def members(self) -> list[Self]:
        """The files in a zip archive, or else the file itself."""
        members = archive_members(self.content, self.name)
        if members is None:
            return [self]
        return [replace(self, name=f"{self.name}/{name}", content=content) for name, content in members]

    @cached_property
    def text(self) -> str:
        """The decoded text. It is empty for a workbook, a web page with tables, and Parquet."""
        return "" if has_table(self._decoded) else self._decoded

    @cached_property
    def _decoded(self) -> str:
        if self.content.startswith((*ZIP, OLD_EXCEL, PARQUET)):
            return ""
        text = decode(self.content, self.name, self.hints.encoding)
        if not text.strip():
            raise NotPublishedError(Note("{place}: the file is empty.", {"place": self.name}))
        return text

    @cached_property
    def json(self) -> Any:
        """None unless the text begins as JSON does."""
        if not re.match(r'\s*(\{|\[\s*[\[\]{"\d]|//)', self.text):
            return None
        try:
            return json.loads(self.text, strict=False, parse_int=float)
        except json.JSONDecodeError as error:
            raise InputError(
                Note(
                    "{place}, line {line}: not valid JSON: {cause}.",
                    {"place": self.name, "line": str(error.lineno), "cause": error.msg.lower()},
                )
            ) from None
        except RecursionError:
            raise InputError(Note("{place}: not valid JSON: it is nested too deeply.", {"place": self.name})) from None

    @cached_property
    def xml(self) -> Element | None:
        """None unless the text begins as XML does."""
        return parse_xml(self.text, self.name) if re.match(r"\s*<[?!\w]", self.text) else None

    def sheets(self) -> list[Sheet]:
        """The file's cells: a sheet for each of a workbook's, or for each series in JSON or XML."""
        document = self.json if self.xml is None else xml_as_json(self.xml)
        if document is not None:
            if not document:
                raise NotPublishedError(Note("{place}: it holds no values.", {"place": self.name}))
            if not (sheets := json_sheets(document, self.name)):
                kind = "JSON" if self.xml is None else "XML"
                raise InputError(
                    Note("{place}: this {kind} holds no list of times and values.", {"place": self.name, "kind": kind})
                )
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
