"""A wrong `--out` is refused before any work, and nothing is written."""

import pytest

from sunbid.common.errors import SettingsError
from sunbid.reports.folder import check_folder
from sunbid.site.new import example, new_site

COMMANDS = {
    "backtest": ["--from", "2025-05-14", "--to", "2025-05-14"],
    "size": [],
    **{name: ["prices.csv"] for name in ("dispatch", "sensitivity", "lifetime")},
}


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("out", "cause"), [("inbox", "in its inbox"), ("inbox/study", "in its inbox"), ("site.toml/study", "is a file")]
)
def test_a_study_refuses_the_folder_before_it_reads_any_data(cli, tmp_path, command, out, cause):
    new_site(tmp_path, example("storage"))
    before = set(tmp_path.rglob("*"))
    ran = cli(command, tmp_path, *COMMANDS[command], "--out", tmp_path / out)
    assert ran.code == 2
    assert cause in ran.err
    assert set(tmp_path.rglob("*")) == before


def test_only_a_sites_inbox_is_refused_even_through_a_link(tmp_path):
    new_site(tmp_path / "site", example("storage"))
    (tmp_path / "link").symlink_to(tmp_path / "site" / "inbox")
    check_folder(tmp_path / "mail" / "inbox")
    check_folder(tmp_path / "site" / "inbox" / ".." / "study")
    with pytest.raises(SettingsError, match="in its inbox"):
        check_folder(tmp_path / "link" / "study")
