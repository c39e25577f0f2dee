"""Checks the translation catalogues against the source, and prints what is missing as entries for a .po file.

python scripts/messages.py                  every missing message, and every fault
python scripts/messages.py sunbid/daily     only the messages of these files or folders
python scripts/messages.py --unused         entries that no source uses any more, and no store can hold
"""

import argparse
import ast
import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from string import Formatter
from typing import get_args

from babel.messages.plurals import get_plural
from babel.messages.pofile import read_po

from sunbid.reports.kit.language import CATALOGUES
from sunbid.site.service import LanguageCode

PACKAGE = CATALOGUES.parent.parent
TRANSLATED = [code for code in get_args(LanguageCode) if code != "en"]
_LITERALS_TAKEN = {"say": 1, "plural": 2, "message": 1, "Note": 1}

Message = tuple[str, ...]
"""An English text, or its singular and plural."""


def extract(roots: Iterable[Path] = (PACKAGE,), calls_of: dict[str, int] = _LITERALS_TAKEN) -> dict[Message, str]:
    """Every message in the source under `roots`, with the first place that uses it."""
    found: dict[Message, str] = {}
    for path in sorted(file for root in roots for file in ([root] if root.is_file() else root.rglob("*.py"))):
        calls = [node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.Call)]
        for call in sorted(calls, key=lambda call: (call.lineno, call.col_offset)):
            name = getattr(call.func, "attr", None) or getattr(call.func, "id", "")
            arguments = call.args[: calls_of.get(name, 0)]
            if any(isinstance(argument, ast.JoinedStr | ast.IfExp | ast.BinOp) for argument in arguments):
                raise ValueError(f"{path}:{call.lineno}: the text of {name}() must be a plain literal")
            if arguments and all(isinstance(argument, ast.Constant) for argument in arguments):
                found.setdefault(tuple(map(ast.literal_eval, arguments)), f"{path.name}:{call.lineno}")
    return found


def released_notes() -> list[Message]:
    """The notes that a released version may have stored. They are shown, and so translated, for good."""
    lists = sorted((PACKAGE.parent / "tests" / "fixtures").glob("format-*/notes.json"))
    return [(template,) for path in lists for template in json.loads(path.read_bytes())]


def entries(code: str, folder: Path = CATALOGUES) -> Iterator[tuple[str, Message, tuple[str, ...]]]:
    """The file, the message and the translated forms of each entry."""
    for path in sorted(folder.glob(f"*.{code}.po")):
        with path.open("rb") as file:
            for entry in read_po(file, locale=code, abort_invalid=True):
                if entry.id:
                    yield path.name, _as_tuple(entry.id), _as_tuple(entry.string or "")


def missing(messages: Iterable[Message], code: str, folder: Path = CATALOGUES) -> list[Message]:
    translated = {message for _, message, forms in entries(code, folder) if all(forms)}
    return [message for message in messages if message not in translated]


def faults(code: str, folder: Path = CATALOGUES) -> Iterator[str]:
    """Translations whose blanks differ from the English, and messages that two files translate differently."""
    seen: dict[Message, tuple[str, tuple[str, ...]]] = {}
    for name, message, forms in entries(code, folder):
        if any(_blanks(form) != _blanks(message[-1]) for form in forms if form):
            yield f"{name}: the blanks differ from those of {message[0]!r}"
        first_name, first_forms = seen.setdefault(message, (name, forms))
        if first_forms != forms:
            yield f"{name} and {first_name} translate {message[0]!r} differently"


def _as_tuple(text: str | Iterable[str]) -> tuple[str, ...]:
    return (text,) if isinstance(text, str) else tuple(text)


def _blanks(text: str) -> set[tuple[str, str | None]]:
    return {(name, spec) for _, name, spec, _ in Formatter().parse(text) if name is not None}


def _blank_entry(message: Message, place: str, code: str) -> str:
    one, *many = (json.dumps(text, ensure_ascii=False) for text in message)
    if not many:
        return f'#: {place}\nmsgid {one}\nmsgstr ""\n'
    forms = "".join(f'msgstr[{form}] ""\n' for form in range(get_plural(code).num_plurals))
    return f"#: {place}\nmsgid {one}\nmsgid_plural {many[0]}\n{forms}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", nargs="*", type=Path, default=[PACKAGE])
    parser.add_argument("--unused", action="store_true")
    options = parser.parse_args()
    messages, lines = extract(options.paths), []
    for code in TRANSLATED:
        if options.unused:
            used = {*messages, *released_notes()}
            lines += [f"{name}: {message[0]}" for name, message, _ in entries(code) if message not in used]
        else:
            lines += [_blank_entry(message, messages[message], code) for message in missing(messages, code)]
            lines += [f"# {fault}" for fault in faults(code)]
    print(*lines, sep="\n")
    return 1 if lines else 0


if __name__ == "__main__":
    sys.exit(main())
