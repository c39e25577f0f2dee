"""Making a new site folder."""

from pathlib import Path

from sunbid.common.errors import SettingsError, StoreError
from sunbid.site import ukraine
from sunbid.system.files import write_whole


def example(role: str) -> str:
    """A commented site file for a site of this role."""
    return (Path(__file__).parent / "examples" / f"{role}.toml").read_text(encoding="utf-8")


def with_ukraine(settings: str, role: str, distribution_per_mwh: float = 0.0) -> str:
    """An example's text with Ukraine's price floor, caps and dated rates."""
    if "\nfloor_price" not in settings:
        settings = settings.replace("\n[market]\n", f"\n[market]\n{ukraine.FLOOR}\n")
    return f"{settings}\n{ukraine.preset(distribution_per_mwh, on_exchange=role != 'consumer')}"


def new_site(folder: Path, settings: str) -> Path:
    """Writes `site.toml` and makes the inbox. A site that is already there is left alone."""
    file = folder / "site.toml"
    if file.exists():
        raise SettingsError(f"{file}: there is a site here already. Edit it, or name another folder.")
    try:
        (folder / "inbox").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StoreError(f"{folder}: cannot be made: {error.strerror}.") from None
    return write_whole(file, settings)
