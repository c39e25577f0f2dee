"""The series in a JSON or XML document, as sheets."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element

from sunbid.inputs.faults import MAX_CELLS, MAX_COLUMNS, MAX_MEMBERS, check_limit, in_sheet
from sunbid.inputs.formats.sheet import Cell, Sheet, sheet_of

Record = dict[str, Any]
_DEEPEST = 6
_DATED = re.compile(r"\d{4}-\d\d-\d\d|1\d{9}")


def json_sheets(document: Any, name: str) -> list[Sheet]:
    """A sheet for each series, named by its path. The texts that stand beside a series, such as its unit, title it."""
    found = list(islice(_series(document, (), {}), MAX_MEMBERS + 1))
    check_limit(MAX_MEMBERS, len(found), "lists", name)
    sheets = []
    cells = 0
    for path, beside, records in found:
        title = ".".join(path)
        place = in_sheet(name, title) if len(found) > 1 else name
        headers, rows = rows_of(records, place)
        above = [[f"{key}: {text}"] for key, text in beside.items()]
        sheets.append(sheet_of(place, enumerate([*above, headers, *rows], -len(above)), title))
        cells += sheets[-1].cells.size
        check_limit(MAX_CELLS, cells, "cells", name)
    return sheets


def xml_as_json(element: Element, depth: int = 0) -> Record:
    """An element's attributes and children by name, as JSON would hold them. Children of one name make a list."""
    record: Record = dict(element.attrib)
    children = defaultdict(list)
    for child in element if depth < 2 * _DEEPEST else ():
        children[child.tag.rpartition("}")[2]].append(child)
    for tag, alike in children.items():
        first = alike[0]
        if len(alike) > 1:
            record[tag] = [xml_as_json(child, depth + 1) for child in alike]
        elif len(first):
            record[tag] = xml_as_json(first, depth + 1)
        else:
            record[tag] = (first.text or "").strip()
            record |= {f"{tag} {key}": text for key, text in first.attrib.items() if "}" not in key}
    if text := (element.text or "").strip():
        record[element.tag.rpartition("}")[2]] = text
    return record


def rows_of(records: list[Record], place: str) -> tuple[list[str], list[list[Cell]]]:
    """The keys of all records, and a row for each record. A key inside another is written `outer.inner`."""
    flat = [dict(_fields(record, "")) for record in records]
    headers = list(dict.fromkeys(key for record in flat for key in record))
    check_limit(MAX_COLUMNS, len(headers), "columns", place)
    check_limit(MAX_CELLS, len(headers) * len(flat), "cells", place)
    return headers, [[record.get(key, "") for key in headers] for record in flat]


def inside(node: Any, *keys: str) -> Any:
    """What a JSON document has under these keys, or None if it is shaped otherwise."""
    for key in keys:
        node = node.get(key) if isinstance(node, dict) else None
    return node


def records_in(node: Any, *keys: str) -> list[dict[str, Any]]:
    found = inside(node, *keys)
    return [record for record in found if isinstance(record, dict)] if isinstance(found, list) else []


def _fields(record: Record, prefix: str) -> Iterator[tuple[str, Cell]]:
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < _DEEPEST:
            yield from _fields(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, value if isinstance(value, float) else str(value)


def _series(
    node: Any, path: tuple[str, ...], beside: dict[str, str]
) -> Iterator[tuple[tuple[str, ...], dict[str, str], list[Record]]]:
    """Search the document for series. Yields the path of each, the texts that stand beside it, and its records."""
    if len(path) > _DEEPEST or not node or not isinstance(node, dict | list):
        return
    if isinstance(node, dict):
        beside = beside | {key: text for key, text in node.items() if isinstance(text, str) and not _DATED.match(key)}
    if records := _records(node):
        yield path, beside, records
        return
    for key, inner in node.items() if isinstance(node, dict) else enumerate(node, 1):
        yield from _series(inner, (*path, str(key)), beside)


def _records(node: Record | list[Any]) -> list[Record]:
    """The node as records, or an empty list if it is no series.

    A series is a list of records or rows, an object whose keys are times, or an object of lists of one length.
    """
    if isinstance(node, list):
        if not (node and node[0] and isinstance(node[0], dict | list)):
            return []
        records = [
            {f"column {n}": cell for n, cell in enumerate(row, 1)} if isinstance(row, list) else row for row in node
        ]
    elif node and all(map(_DATED.match, node)):
        records = [{"time": time, "value": value} for time, value in node.items()]
    else:
        lists = {key: values for key, values in node.items() if isinstance(values, list)}
        if len(lists) < 2 or len(set(map(len, lists.values()))) > 1:
            return []
        records = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        if any(isinstance(cell, dict) for record in records[:1] for cell in record.values()):
            return []
    if not records or not all(isinstance(record, dict) for record in records):
        return []
    cells = records[0].values()
    dated = any(isinstance(cell, str | float) and re.match(r"\d{4}|\d\d?[.:/]\d", str(cell)) for cell in cells)
    numbered = any(key.lower() in ("hour", "period") for key in records[0])
    holds_lists = any(isinstance(cell, list) and len(cell) > 1 for cell in cells)
    return records if (dated or numbered) and not holds_lists else []
