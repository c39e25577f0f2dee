"""The strategies by name, and the choices among them."""

from collections.abc import Iterable

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.plugins import Registry, load_plugins
from sunbid.site import Site
from sunbid.strategies.arbitrage import ARBITRAGE
from sunbid.strategies.balancing import BALANCING
from sunbid.strategies.combined import COMBINED
from sunbid.strategies.intraday import INTRADAY
from sunbid.strategies.mpc import MPC
from sunbid.strategies.offers import rest_battery
from sunbid.strategies.self_consumption import SELF_CONSUMPTION
from sunbid.strategies.strategy import Strategy

BASELINE = "no-battery"
BEST_OF_TWO = "best-of-two"
DAILY_CHOICE = "daily-choice"
PERFECT = "perfect"

NO_BATTERY = Strategy(("producer", "consumer", "storage"), rest_battery, uses_battery=False)
"""The baseline against which every gain is measured."""

STRATEGIES = Registry[Strategy](
    {
        BASELINE: NO_BATTERY,
        "arbitrage": ARBITRAGE,
        "balancing": BALANCING,
        "combined": COMBINED,
        "intraday": INTRADAY,
        "self-consumption": SELF_CONSUMPTION,
        "mpc": MPC,
    }
)

_DEFAULT_CANDIDATES = ("arbitrage", "balancing", "combined", "mpc")
_ONLY_MOVE_A_BATTERY = ("arbitrage", "balancing", BEST_OF_TWO, "self-consumption")
"""With no battery these do what the baseline does, so they then run only if they are asked for by name."""


def _open_to_role(site: Site, wanted: Iterable[str] | None) -> list[str]:
    """The strategies that are open to the site's role. Plug-ins are loaded unless all that is `wanted` is known."""
    if not wanted or not {*wanted} <= {*STRATEGIES, BEST_OF_TWO, DAILY_CHOICE, PERFECT}:
        load_plugins()
    return [name for name, strategy in STRATEGIES.items() if site.market.role in strategy.roles]


def candidates(site: Site, name: str) -> tuple[str, ...]:
    """What `name` chooses among each day. A plain strategy has only itself."""
    if name == BEST_OF_TWO:
        return "arbitrage", "balancing"
    if name != DAILY_CHOICE:
        return (name,)
    allowed = _open_to_role(site, site.strategy.candidates or _DEFAULT_CANDIDATES)
    wanted = site.strategy.candidates or _of_use(site, [name for name in _DEFAULT_CANDIDATES if name in allowed])
    _check(wanted, allowed, site, f"{site.path}: strategy.candidates")
    return tuple(dict.fromkeys(wanted))


def suitable(site: Site, wanted: Iterable[str] | None = None) -> list[str]:
    """The baseline and the `wanted` strategies, or all that suit the site, in the order in which outputs list them."""
    wanted = list(wanted or ())
    names = _open_to_role(site, wanted)
    if "balancing" in names:
        names.insert(names.index("balancing") + 1, BEST_OF_TWO)
    names += [DAILY_CHOICE, PERFECT]
    wanted = wanted or _of_use(site, names)
    _check(wanted, names, site, "strategy")
    if DAILY_CHOICE in wanted:
        candidates(site, DAILY_CHOICE)
    return [name for name in names if name == BASELINE or name in wanted]


def _of_use(site: Site, names: list[str]) -> list[str]:
    return [name for name in names if site.has_battery or name not in _ONLY_MOVE_A_BATTERY]


def _check(wanted: Iterable[str], allowed: list[str], site: Site, place: str) -> None:
    for name in wanted:
        if name not in allowed:
            about: dict[str, str | int | float] = {"place": place, "name": repr(name), "known": ", ".join(allowed)}
            if name in (*STRATEGIES, BEST_OF_TWO, DAILY_CHOICE, PERFECT):
                raise SettingsError(
                    Note(
                        "{place}: {name} is not open to a {role} site. Choose from {known}.",
                        about | {"role": site.market.role},
                    )
                )
            raise SettingsError(Note("{place}: {name} is not a strategy. Choose from {known}.", about))
