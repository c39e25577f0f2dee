"""The errors that sunbid raises on purpose. Each message says where, what, and what to do."""

from dataclasses import dataclass
from pathlib import Path

from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable


@dataclass(frozen=True)
class Question:
    """A hint that would settle a doubt about a file. As text, it is the flag and the `[[files]]` key to write."""

    key: str
    """The key in `[[files]]`."""
    example: str
    choices: tuple[str, ...] = ()
    """The answers that are known to be possible. Empty where any text may be one."""

    def __str__(self) -> str:
        option = f"--{self.key.replace('_', '-')}"
        if self.example != "true":
            option += f' "{self.example}"' if " " in self.example else f" {self.example}"
        setting = self.example if self.example.isdigit() or self.example == "true" else f'"{self.example}"'
        return f"{option.rstrip()} (in [[files]]: {self.key} = {setting})"


class SunbidError(Exception):
    """A fault that the user can mend. Commands print its message and exit with 2.

    A message that a person can meet at the desk is a `Note`, so that it can be translated. What only helps someone with
    a shell is kept apart from it: `file` comes before it in a command's message, and `shell_advice` after it. `field`
    names the setting or the form's field that is at fault. `str(error)` is the command's message as a `Translatable`,
    so the note is not lost where the error is passed on as text.
    """

    def __init__(
        self, message: Note | str = "", *, file: Path | str | None = None, shell_advice: str = "", field: str = ""
    ) -> None:
        text = f"{file}: {message}" if file else str(message)
        if shell_advice:
            text = f"{text} {shell_advice}"
        given = message.note if isinstance(message, Translatable) else message
        self.note = given if isinstance(given, Note) else None
        super().__init__(Translatable(self.note, text) if self.note else text)
        self.file = file
        self.field = field


class SettingsError(SunbidError):
    """A site file or an option is wrong."""


class InputError(SunbidError):
    """A data file cannot be read, or can be read in more than one way.

    `questions` are the hints that would settle it, the likeliest first. A command's message gives them as flags,
    which complete the sentence that `shell_advice` begins. The desk asks them by a form.
    """

    def __init__(
        self,
        message: Note | str = "",
        *questions: Question,
        joiner: str = " or ",
        file: Path | str | None = None,
        shell_advice: str = "",
    ) -> None:
        flags = f"{joiner.join(map(str, questions))}." if questions else ""
        super().__init__(message, file=file, shell_advice=f"{shell_advice} {flags}".strip())
        self.questions = questions


class MissingDataError(SunbidError):
    """The history lacks what the job needs."""


class SolverError(SunbidError):
    """The solver gave no schedule that can be used."""


class StoreError(SunbidError):
    """The site's store or an output file cannot be opened or written."""


def describe(error: BaseException) -> str:
    """An error in one line, for a note or the log.

    One that sunbid did not raise on purpose gives its type and its first line. Later lines may quote a secret.
    """
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, SunbidError):
        text = " ".join(str(error).split())
        return Translatable(error.note, text) if error.note else text
    return ": ".join([type(error).__name__, *str(error).strip().splitlines()[:1]])[:300]


def missing_extra(feature: str, extra: str) -> SettingsError:
    """The error for an optional extra that is not installed. It gives the project's path, as sunbid is on no index."""
    project = Path(__file__).parents[2]
    place = project if (project / "pyproject.toml").is_file() else "PATH/TO/sunbid"
    return SettingsError(f'{feature} needs the extra `{extra}`. Install it with: pip install "{place}[{extra}]"')
