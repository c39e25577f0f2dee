import pytest

from sunbid.flows.prefect_api import configured_api

URL = "http://127.0.0.1:1/api"


@pytest.mark.parametrize(
    ("file", "text", "found"),
    [
        (".env", f'OTHER=1\nPREFECT_API_URL="{URL}"\n', URL),
        (".env", f"# PREFECT_API_URL={URL}\n", None),
        ("prefect.toml", f'[api]\nurl = "{URL}"', URL),
        ("prefect.toml", "not toml", None),
        ("pyproject.toml", f'[tool.prefect]\napi.url = "{URL}"', URL),
        ("prefect/profiles.toml", f'active = "ours"\n[profiles.ours]\nPREFECT_API_URL = "{URL}"', URL),
        ("prefect/profiles.toml", f'active = "ephemeral"\n[profiles.ours]\nPREFECT_API_URL = "{URL}"', None),
    ],
)
def test_the_api_is_found_where_prefect_looks_for_it(tmp_path, monkeypatch, file, text, found):
    (tmp_path / "prefect").mkdir()
    (tmp_path / file).write_text(text)
    assert configured_api() == found
    monkeypatch.setenv("PREFECT_API_URL", "http://127.0.0.1:2/api")
    assert configured_api() == "http://127.0.0.1:2/api"


@pytest.mark.xdist_group("prefect")
def test_the_server_has_its_ui_and_does_not_call_home(api):
    assert api.get("/admin/settings")["server"]["analytics_enabled"] is False
    assert "<html" in api.client.get(api.address, follow_redirects=True).text


@pytest.mark.xdist_group("prefect")
def test_the_server_forgets_runs_after_thirty_days(api):
    vacuum = api.get("/admin/settings")["server"]["services"]["db_vacuum"]
    assert ("flow_runs" in vacuum["enabled"], vacuum["retention_period"]) == (True, "P30D")
