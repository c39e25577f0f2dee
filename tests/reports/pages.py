"""Real Chromium, and the check that every page must pass.

Tests under this folder have the `browser` fixture. Another folder gets it by importing it in its own conftest.py.
"""

import io
import os
import re
import shutil
from dataclasses import dataclass
from functools import cache

import pytest

PHONE = {"width": 390, "height": 844}
A4_POINTS = (595, 842)

_ALL_DRAWN = "[...document.querySelectorAll('.plot')].every(plot => plot.querySelector('.main-svg'))"
_CHARTS = """() => [...document.querySelectorAll('.plot')].map(plot => ({
    title: plot.ariaLabel,
    marks: [...plot.querySelectorAll('.js-line, .js-fill, .point, .hm image')]
        .filter(mark => mark.getBBox().width > 0.5).length,
    axes: ['.xtitle', '.ytitle'].map(title => plot.querySelector(title)?.textContent ?? ''),
    text: [...plot.querySelectorAll('text')].map(text => text.textContent),
}))"""
_FIGURES = """() => [...document.querySelectorAll('.figure')]
    .map(figure => ['dt', 'b'].map(part => figure.querySelector(part).innerText))"""
_STICKING_OUT = """() => {
    const edge = document.querySelector('main').getBoundingClientRect().right + 1;
    const wide = [...document.querySelectorAll('main *:not(.plot *)')].filter(element =>
        element.getBoundingClientRect().right > edge
        || (element.matches('.plot, .figure, td') && element.scrollWidth > element.clientWidth + 1));
    return wide.map(element => `${element.tagName}.${element.className}: ${element.textContent.slice(0, 60)}`);
}"""
_MEASURE_PAPER = """() => addEventListener('beforeprint', () => {
    const misfit = plot => Math.abs(plot.querySelector('.main-svg').clientWidth - plot.clientWidth) > 1;
    window.misfits = [...document.querySelectorAll('.plot')].filter(misfit).map(plot => plot.ariaLabel);
})"""


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium. Without one the test is skipped, except in CI, where it fails."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on the PATH")
    from playwright.sync_api import sync_playwright

    # Playwright holds this thread's event loop, which other tests need, so it lives no longer than a module.
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@dataclass
class Seen:
    """What a reader sees. No-break spaces are plain ones here."""

    text: str
    figures: dict[str, str]
    """Each headline number by its label."""
    charts: list[dict]
    """Each with its `title`, its two `axes` titles and all its `text`."""
    printed: list[str]
    """The text of each sheet of A4, if the page was printed."""


@cache
def _tab(browser):
    """A phone's tab, and the list in which its faults gather. A new window costs more than two pages do."""
    page, faults = browser.new_page(viewport=PHONE), []
    page.set_default_timeout(120_000)
    page.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: (faults.append(f"a script ran: {dialog.message}"), dialog.dismiss()))
    page.on("requestfailed", lambda request: faults.append(f"not loaded: {request.url}"))
    page.route(re.compile("^(?!file:)"), lambda route: route.abort())
    return page, faults


def check_page(browser, path, printed=False):
    """Opens the page on a phone, and fails on an error, a request, an undrawn chart, a bare axis or overflow."""
    page, faults = _tab(browser)
    faults.clear()
    page.goto(path.resolve().as_uri())
    assert faults == []
    page.wait_for_function(_ALL_DRAWN)
    charts = page.evaluate(_CHARTS)
    assert [chart["title"] for chart in charts if not (chart["marks"] and all(chart["axes"]))] == []
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    assert page.evaluate(_STICKING_OUT) == []
    text = _plain(page.evaluate("document.querySelector('main').innerText"))
    assert not re.search(r"\b(nan|NaN|inf|undefined)\b|\{\w+\}", text), text
    figures = {_plain(label): _plain(value) for label, value in page.evaluate(_FIGURES)}
    sheets = _print(page) if printed else []
    assert faults == []
    return Seen(text, figures, charts, sheets)


def _print(page):
    from pypdf import PdfReader

    page.evaluate(_MEASURE_PAPER)
    sheets = PdfReader(io.BytesIO(page.pdf(prefer_css_page_size=True))).pages
    assert page.evaluate("misfits") == []
    for sheet in sheets:
        assert (sheet.mediabox.width, sheet.mediabox.height) == pytest.approx(A4_POINTS, abs=1)
    texts = [_plain(sheet.extract_text()) for sheet in sheets]
    assert all(re.search(r"[^\W\d]", text) for text in texts), "a sheet is blank"
    return texts


def _plain(text):
    return re.sub("[\u00a0\u202f\u2009]", " ", text)
