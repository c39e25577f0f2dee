"""Reading `site.toml`, and saying plainly what is wrong with it."""

import codecs
import difflib
import re
import tomllib
import typing
from collections.abc import Iterator
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from sunbid.common.errors import SettingsError
from sunbid.site.section import Section
from sunbid.site.whole import Site

_COMMON_MISTAKES = {
    r"(?i:true|false|yes|no)\b": "Write true or false, in small letters.",
    r"-?\d+,\d": "Write decimals with a point.",
    r"\d\d?:\d\d|[“”«»„]|[^\W\d]": 'Put text and times of day in straight quotes, as in "12:00".',
    r"-?[\d.]+ *[\w%]": "Write the number alone, with no unit and no spaces.",
}
"""How a value that is not TOML often begins, and what to do about it."""


def load_site(path: str | Path) -> Site:
    """The checked settings of a site folder, or of a TOML file."""
    file = Path(path) / "site.toml" if Path(path).is_dir() else Path(path)
    return site_from(_table(file), file)


def site_from(table: dict[str, typing.Any], file: Path, name_file: bool = True) -> Site:
    """The checked settings of what was read from `file`. An error's `field` is the key at fault."""
    if "path" in table:
        raise SettingsError("path: unknown key.", file=file)
    try:
        return Site.model_validate({**table, "path": file})
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        key = ".".join(map(str, fault["loc"]))
        raise SettingsError(_explain(fault), file=file if name_file else None, field=key) from None


def keys_of(section: type[Section], prefix: str = "") -> Iterator[tuple[str, type[Section], str]]:
    """Every key and table below `section`: its dotted name, the class that has it, and its own name."""
    for name, field in section.model_fields.items():
        if not field.exclude:
            yield prefix + (field.alias or name), section, name
            if inner := section_in(field.annotation):
                yield from keys_of(inner, f"{prefix}{name}.")


def section_in(annotation: object) -> type[Section] | None:
    """The table that a key of this type holds, if it holds one."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(section_in, typing.get_args(annotation))), None)


def _table(file: Path) -> dict[str, typing.Any]:
    try:
        return tomllib.loads(text := settings_text(file))
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"^(?:Invalid value|Expected newline).*at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else ""
        advice = next(
            (f" {advice}" for slip, advice in _COMMON_MISTAKES.items() if re.match(rf"[^=#]*=\s*({slip})", line)), ""
        )
        fault = SettingsError(f"{file}: not valid TOML: {error}.{advice}")
    raise fault if file.suffix == ".toml" else _no_site(file)


def _no_site(file: Path) -> SettingsError:
    return SettingsError(f"{file}: this is not a site. Name the site's folder or its TOML file first.")


def settings_text(file: Path) -> str:
    try:
        raw = file.read_bytes()
    except FileNotFoundError:
        raise SettingsError(f"{file}: there is no such site. `sunbid init` makes one.") from None
    except OSError as error:
        raise SettingsError(f"{file}: cannot be read: {error.strerror}.") from None
    try:
        return raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError as error:
        if file.suffix != ".toml":
            raise _no_site(file) from None
        line = raw.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"{file}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None


def _explain(fault: ErrorDetails) -> str:
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    if fault["type"] == "extra_forbidden":
        return f"{place}: unknown key.{_suggestion([part for part in fault['loc'] if isinstance(part, str)])}"
    if fault["type"] == "missing":
        return f"{place}: this is required, but it is missing."
    if fault["type"] == "value_error":
        return f"{place}{': ' if place else ''}{fault['msg'].removeprefix('Value error, ')}."
    return f"{place}: {fault['msg'].removeprefix('Input ')}, but it is {fault['input']!r}."


def _suggestion(parts: list[str]) -> str:
    """The nearest known key, from the same table where two are as near."""

    def nearness(dotted: str) -> tuple[float, bool]:
        *table, name = dotted.split(".")
        similarity = difflib.SequenceMatcher(None, parts[-1].lower(), name).ratio()
        if table == parts[:-1]:
            similarity += 0.1
        return similarity, not table

    best = max((dotted for dotted, _, _ in keys_of(Site)), key=nearness)
    table, _, name = best.rpartition(".")
    if table and name == parts[-1]:
        return f" Did you mean {best}? It goes below that table's heading, which must have no # before it."
    return f" Did you mean {best}?" if nearness(best)[0] >= 0.5 else ""
