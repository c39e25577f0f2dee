"""Making a new site folder from an example, with Ukraine's price caps and rates since 2024 if they are wanted."""

import re
from pathlib import Path
from typing import NamedTuple

from sunbid.common.errors import SettingsError, StoreError
from sunbid.common.notes import Note
from sunbid.system.files import write_whole

_CHECKED = "Checked against the Market Operator's published prices."
_REPORTED = "Reported in the news, and not checked."
_SUMMER_2025 = "{0 = 5600, 7 = 6900, 11 = 5600, 17 = 15000, 23 = 6900}"
_CAPS = (
    ("2023-12-01", "{7 = 5600, 8 = 6900, 11 = 5600, 17 = 7500, 23 = 3000}", _CHECKED),
    ("2024-06-01", "{0 = 5600, 7 = 6900, 11 = 5600, 17 = 9000, 23 = 6900}", _CHECKED),
    ("2025-08-01", _SUMMER_2025, _CHECKED),
    ("2026-01-18", "15000", _REPORTED),
    ("2026-04-01", _SUMMER_2025, _CHECKED),
    ("2026-05-01", "15000", _CHECKED),
)
_FLOOR = f"floor_price = 10.0  # {_CHECKED}"
_VAT = "vat_share = 0.2  # For the month's account. Prices and rates are given without it."


class _Tariffs(NamedTuple):
    from_day: str
    transmission: float
    dispatch: float
    standing: str = _REPORTED


_TARIFFS = (
    _Tariffs("2024-01-01", 528.57, 104.57, f"{_REPORTED} The source for dispatch is weak."),
    _Tariffs("2025-01-01", 686.23, 98.97),
    _Tariffs("2026-01-01", 713.68, 110.03),
    _Tariffs("2026-04-01", 742.91, 110.03),
    _Tariffs("2026-08-01", 928.45, 118.64),
)
_EXCHANGE_FEES = {"2026-01-01": (6.88, 4669.71)}
"""The Market Operator's fees for each MWh and for each month."""


def _ukraine_tables(distribution_per_mwh: float, on_exchange: bool) -> str:
    """The `[[market.rates]]` and `[[prices.caps]]` tables. A consumer is not `on_exchange`, and pays it no fees."""
    lines = [
        "# Ukraine's rates, in UAH without VAT, as known up to August 2026. Compare them with your invoices, and add",
        "# later ones. The network tariff is Ukrenergo's for transmission and for dispatch, plus your distribution",
        "# operator's (about 620 to 2,200 per MWh). The Market Operator's fees before 2026 are not known here.",
    ]
    for entry in _TARIFFS:
        parts = entry.transmission, entry.dispatch, distribution_per_mwh
        lines += ["[[market.rates]]", f"from_day = {entry.from_day}  # {entry.standing}"]
        lines.append(f"network_tariff_per_mwh = {sum(parts):.2f}  # {' + '.join(f'{part:.2f}' for part in parts)}")
        if on_exchange and (fees := _EXCHANGE_FEES.get(entry.from_day)):
            lines += [f"fee_per_mwh = {fees[0]}  # The Market Operator's, as is the next.", f"monthly_fee = {fees[1]}"]
        lines.append("")
    lines.append("# The day-ahead price caps, each band by its first local hour.")
    for from_day, by_hour, standing in _CAPS:
        lines += ["[[prices.caps]]", f"from_day = {from_day}  # {standing}", f"by_hour = {by_hour}", ""]
    return "\n".join(lines)


def example(role: str) -> str:
    """A commented site file for a site of this role."""
    return (Path(__file__).parent / "examples" / f"{role}.toml").read_text(encoding="utf-8")


def without_battery(settings: str) -> str:
    """An example's text with its `[battery]` table turned into a comment."""

    def commented(table: re.Match[str]) -> str:
        lines = ["If the site gets a battery, take away the # before each of these lines.", *table[0].splitlines()]
        return "".join(f"# {line}\n" for line in lines)

    return re.sub(r"^\[battery\]\n(.+\n)+", commented, settings, flags=re.MULTILINE)


def with_ukraine(settings: str, role: str, distribution_per_mwh: float = 0.0) -> str:
    """An example's text with Ukraine's VAT, price floor, caps and dated rates."""
    if "\nfloor_price" not in settings:
        settings = settings.replace("\n[market]\n", f"\n[market]\n{_FLOOR}\n")
    settings = settings.replace("\n[market]\n", f"\n[market]\n{_VAT}\n")
    return f"{settings}\n{_ukraine_tables(distribution_per_mwh, on_exchange=role != 'consumer')}"


def new_site(folder: Path, settings: str) -> Path:
    """Writes `site.toml` and makes the inbox. A site that is already there is left alone."""
    file = folder / "site.toml"
    if file.exists():
        raise SettingsError(
            Note("there is a site here already."), file=file, shell_advice="Edit it, or name another folder."
        )
    try:
        (folder / "inbox").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StoreError(Note("cannot be made: {cause}.", {"cause": str(error.strerror)}), file=folder) from None
    return write_whole(file, settings)
