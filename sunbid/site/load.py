"""Reading `site.toml` and `company.toml`, and saying plainly what is wrong with them."""

import codecs
import difflib
import os
import re
import tomllib
import typing
from collections.abc import Iterator
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable, in_turn, path_called
from sunbid.site.company import ASSET_KEYS, DEFAULT_KEYS, PARTY_KEYS, Company
from sunbid.site.section import Section, cause_in_words
from sunbid.site.whole import Site

_COMMON_MISTAKES = {
    r"(?i:true|false|yes|no)\b": Note("Write true or false, in small letters."),
    r"-?\d+,\d": Note("Write decimals with a point."),
    r"\d\d?:\d\d|[“”«»„]|[^\W\d]": Note('Put text and times of day in straight quotes, as in "12:00".'),
    r"-?[\d.]+ *[\w%]": Note("Write the number alone, with no unit and no spaces."),
}
"""How a value that is not TOML often begins, and what to do about it."""


Table = dict[str, typing.Any]
_Checked = typing.TypeVar("_Checked", bound=Site)
COMPANY_FILE = "company.toml"


def load_site(path: str | Path) -> Site:
    """The checked settings of a site's or a company's folder, or of a TOML file.

    A member of a company comes with the market, the prices and all else that its `company.toml` gives.
    """
    file = settings_file(path)
    return site_from(read_table(file), file)


def settings_file(path: str | Path) -> Path:
    """The TOML file that a path stands for."""
    path = Path(path)
    if not path.is_dir():
        return path
    if not (path / COMPANY_FILE).exists():
        return path / "site.toml"
    if (path / "site.toml").exists():
        note = Note("it has both site.toml and company.toml. Move the site into a folder of its own.")
        raise SettingsError(note, file=path)
    return path / COMPANY_FILE


def site_from(table: Table, file: Path, name_file: bool = True) -> Site:
    """The checked settings of what was read from `file`. An error's `field` is the key at fault."""
    if file.name == COMPANY_FILE:
        company, names = company_from(table, file, name_file)
        files = {name: file.parent / name / "site.toml" for name in names}
        return company.with_members({name: member_from(read_table(own), own, company) for name, own in files.items()})
    if above := company_file_above(file):
        company, names = company_from(read_table(above), above)
        if member_key(file) in names:
            return member_from(table, file, company, name_file)
    return _checked(Site, table, {"path": file}, name_file)


def company_file_above(file: Path) -> Path | None:
    """The `company.toml` that may list this file's folder among its members."""
    above = Path(os.path.normpath(file.parent / os.pardir / COMPANY_FILE))
    return above if file.name == "site.toml" and above.exists() else None


def member_key(file: Path) -> str:
    """The name by which a company knows the member with this `site.toml`: that of its folder."""
    return Path(os.path.normpath(file.parent.absolute())).name


def party_of(site: Site) -> Site:
    """Who holds the site's position and its prices: its company, without the members, or else the site itself."""
    return company_from(read_table(site.company), site.company)[0] if site.company else site


def company_from(table: Table, file: Path, name_file: bool = True) -> tuple[Company, list[str]]:
    """A company's own settings, without its members yet, and the names of their folders."""
    shown = file if name_file else None
    own = dict(table)
    names = own.pop("members", None)
    if not (names and isinstance(names, list) and all(isinstance(name, str) for name in names)):
        note = Note('members: list the members\' folders, as in ["east", "west"].')
        raise SettingsError(note, file=shown, field="members")
    for name in names:
        if name in ("", os.curdir, os.pardir) or name != Path(name).name:
            note = Note("members: {name} is not a folder beside this file.", {"name": repr(name)})
            raise SettingsError(note, file=shown, field="members")
        if sum(name.casefold() == other.casefold() for other in names) > 1:
            note = Note("members: {name} is listed twice.", {"name": repr(name)})
            raise SettingsError(note, file=shown, field="members")
    if key := next((key for key in ASSET_KEYS if key in own), None):
        raise SettingsError(Note("{key}: this belongs in a member's site.toml.", {"key": key}), file=shown, field=key)
    return _checked(Company, own, {"path": file}, name_file), names


def member_from(table: Table, file: Path, company: Company, name_file: bool = True) -> Site:
    """A member's settings. Its role follows from what it has, and the company alone pays the monthly fee."""
    role = "producer" if "pv" in table else "storage"
    harmless = {"timezone": company.timezone, "currency": company.currency, "market": {"role": role}}
    for key in (*PARTY_KEYS, "contracts"):
        if key in table and table[key] != harmless.get(key):
            cause = Note(
                "{key}: a member takes this from {file}. Give it there, once.",
                {"key": key, "file": path_called(company.path, COMPANY_FILE)},
            )
            raise SettingsError(cause, file=file if name_file else None, field=key)
    defaults = {key: getattr(company, key) for key in DEFAULT_KEYS}
    shared = {key: getattr(company, key) for key in PARTY_KEYS}
    shared["market"] = company.market.throughout("monthly_fee", 0.0).model_copy(update={"role": role})
    return _checked(Site, defaults | table, shared | {"path": file, "company": company.path}, name_file)


def _checked(kind: type[_Checked], table: Table, given: Table, name_file: bool) -> _Checked:
    """The settings of a file's `table`, with what is `given` from elsewhere in place of its own keys."""
    file = given["path"]
    if key := next((key for key in table if key in kind.model_fields and kind.model_fields[key].exclude), None):
        raise SettingsError(Note("{key}: unknown key.", {"key": key}), file=file)
    try:
        return kind.model_validate(table | given)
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


def read_table(file: Path) -> Table:
    try:
        return tomllib.loads(text := settings_text(file))
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"^(?:Invalid value|Expected newline).*at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else ""
        advice = [note for slip, note in _COMMON_MISTAKES.items() if re.match(rf"[^=#]*=\s*({slip})", line)]
        cause = Note("{file}: not valid TOML: {cause}.", {"file": path_called(file, file.name), "cause": str(error)})
        fault = SettingsError(in_turn(cause, *advice[:1]))
    raise fault if file.suffix == ".toml" else _no_site(file)


def _no_site(file: Path) -> SettingsError:
    advice = "Name the site's folder or its TOML file first."
    return SettingsError(Note("this is not a site."), file=file, shell_advice=advice)


def settings_text(file: Path) -> str:
    try:
        raw = file.read_bytes()
    except FileNotFoundError:
        raise SettingsError(
            Note("there is no such site."), file=file, shell_advice="`sunbid init` makes one."
        ) from None
    except OSError as error:
        about: dict[str, str | int | float] = {"place": path_called(file, file.name), "cause": str(error.strerror)}
        raise SettingsError(Note("{place}: cannot be read: {cause}.", about)) from None
    try:
        return raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError as error:
        if file.suffix != ".toml":
            raise _no_site(file) from None
        line = raw.count(b"\n", 0, error.start) + 1
        about = {"file": path_called(file, file.name), "line": str(line)}
        raise SettingsError(
            Note("{file}, line {line}: the text is not UTF-8. Save the file as UTF-8.", about)
        ) from None


def _explain(fault: ErrorDetails) -> str:
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    if fault["type"] == "extra_forbidden":
        parts = [part for part in fault["loc"] if isinstance(part, str)]
        return in_turn(Note("{key}: unknown key.", {"key": place}), *_suggestion(parts))
    if fault["type"] == "missing":
        return Translatable(Note("{key}: this is required, but it is missing.", {"key": place}))
    if not place:
        return Translatable(Note("{cause}.", {"cause": cause_in_words(fault)}))
    return Translatable(Note("{key}: {cause}.", {"key": place, "cause": cause_in_words(fault)}))


def _suggestion(parts: list[str]) -> list[Note]:
    """The nearest known key, from the same table where two are as near."""

    def nearness(dotted: str) -> tuple[float, bool]:
        *table, name = dotted.split(".")
        similarity = difflib.SequenceMatcher(None, parts[-1].lower(), name).ratio()
        if table == parts[:-1]:
            similarity += 0.1
        return similarity, not table

    best = max((dotted for dotted, _, _ in keys_of(Site)), key=nearness)
    table, _, name = best.rpartition(".")
    question = Note("Did you mean {key}?", {"key": best})
    if table and name == parts[-1]:
        return [question, Note("It goes below that table's heading, which must have no # before it.")]
    return [question] if nearness(best)[0] >= 0.5 else []
