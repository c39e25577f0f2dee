"""The last settings that made a sound plan. They stand in for a `site.toml` that has become unreadable."""

from contextlib import suppress
from pathlib import Path

from sunbid.common.errors import SettingsError, SunbidError
from sunbid.common.notes import Note
from sunbid.site import Site, load_site
from sunbid.system.files import write_whole


def working_site(path: str | Path) -> tuple[Site, tuple[Note, ...]]:
    """The site's settings, or else its last good ones with an alarm. With neither, it raises as `load_site` does."""
    try:
        return load_site(path), ()
    except SettingsError as error:
        file = Path(path) / "site.toml" if Path(path).is_dir() else Path(path)
        try:
            site = load_site(_copy_of(file))
        except SettingsError:
            raise error from None
        alarm = Note("The settings cannot be read, so the last good ones are used. {cause}", {"cause": str(error)})
        return site.model_copy(update={"path": file}), (alarm,)


def keep_as_last_good(site: Site) -> None:
    """Copies the site's file, if that still holds these settings. A failure costs only the fallback."""
    copy = _copy_of(site.path)
    with suppress(OSError, SunbidError):
        content = site.path.read_bytes()
        if copy.exists() and copy.read_bytes() == content:
            return
        # The site may also have outages that are on the record and not in the file.
        if load_site(site.path).model_copy(update={"outages": site.outages}) == site:
            write_whole(copy, content)


def _copy_of(file: Path) -> Path:
    return file.with_name(f".{file.stem}.last-good.toml")
