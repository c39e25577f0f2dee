"""A whole page, as one HTML file that asks nothing of the network."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from sunbid import __version__
from sunbid.reports.kit import palette
from sunbid.reports.kit.blocks import Block, Chart, PageSection, Row
from sunbid.reports.kit.language import Language
from sunbid.site import Site
from sunbid.system.files import write_whole

TEMPLATES = Path(__file__).parent / "templates"


@dataclass(frozen=True)
class Page:
    site: Site
    lang: Language
    title: str
    subtitle: str
    blocks: Sequence[Block]
    labels: Sequence[str] = ()
    """Tags beside the title, for what holds of every figure on the page. "Simulated data" is added by itself."""
    links: Sequence[tuple[str, str]] = ()
    """Each a text and a relative address, shown at the top."""

    @property
    def all_labels(self) -> list[str]:
        return [self.lang.say("Simulated data"), *self.labels] if self.site.simulated else list(self.labels)


def write_page(path: Path, page: Page, shared: Path | None = None) -> Path:
    """Writes the page with the chart library inside it, or with one copy of that under the folder `shared`."""
    address = ""
    if shared and _has_chart(page.blocks):
        address = Path(os.path.relpath(_shared_copy(shared), path.parent)).as_posix()
    return write_whole(path, page_content(page, address))


def page_content(page: Page, library_address: str = "") -> bytes:
    """The page's file. Without an address for the chart library, it holds all that it needs."""
    lang = page.lang
    library = ""
    if not library_address and _has_chart(page.blocks):
        library = chart_library().read_text(encoding="utf-8")
    footer = [lang.say("Made by sunbid {version}.", version=__version__)]
    if lang.eur_rate is not None:
        rate = lang.say("Euros are at the stated rate: 1 EUR = {rate} {unit}.", rate=lang.eur_rate, unit=lang.currency)
        footer.append(rate)
    text = (
        templates()
        .get_template("page.html")
        .render(
            page=page,
            sections=[block for block in page.blocks if isinstance(block, PageSection)],
            attention=lang.say("Needs attention"),
            no_script=lang.say("The charts need JavaScript. Open this file in a web browser to see them."),
            footer=footer,
            palette=palette,
            library=library,
            library_address=library_address,
        )
    )
    # A file's name need not be valid Unicode.
    return text.encode(errors="replace")


def _has_chart(blocks: Iterable[Block]) -> bool:
    return any(
        isinstance(block, Chart) or (isinstance(block, Row | PageSection) and _has_chart(block.blocks))
        for block in blocks
    )


@cache
def templates() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False, "allow_nan": False}
    return environment


def chart_library() -> Path:
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'plotly'")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def _shared_copy(folder: Path) -> Path:
    """Write one copy of the chart library. Its name holds its version, so that older pages keep their own."""
    source = chart_library()
    with source.open("rb") as file:
        version = re.search(rb"v\d[\d.]*", file.read(100))
    copy = folder / "assets" / f"plotly-{version[0].decode() if version else source.stat().st_size}.min.js"
    if not copy.is_file() or copy.stat().st_size != source.stat().st_size:
        write_whole(copy, source.read_bytes())
    return copy
