import pytest

from sunbid.inputs.feeds import readings, web
from tests.inputs.feeds.services import TOKEN


@pytest.fixture(autouse=True)
def tokens_and_short_pauses(monkeypatch):
    monkeypatch.setenv("ENTSOE_TOKEN", TOKEN)
    monkeypatch.setenv("OPEN_METEO_API_KEY", TOKEN)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(web, "FIRST_PAUSE_SECONDS", 0.001)
    monkeypatch.setattr(readings, "PAUSE_SECONDS", 0)
