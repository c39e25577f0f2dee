"""Small simulated sites."""

from sunbid.flows import daily
from sunbid.flows.run_state import RunRequest
from tests.services.live import D1, Live, eve

TOMORROW = ("--now", eve(D1).isoformat())


def small_site(folder, role="producer", **settings):
    """On the morning before `D1`, with six days behind it."""
    live = Live(folder, role, **{"simulated": True, "strategy": {"candidates": _ONE[role]}, **settings})
    live.hand_over(eve(D1))
    return live


def order_for(live, **changes):
    return RunRequest(live.folder, **{"now": eve(D1), **changes})


def run_day(request):
    """The flow of the request's goal, without Prefect."""
    if request.goal == "plan":
        return daily.run_directly(request)
    flow = {"settle": daily.settle_flow, "watch": daily.position_flow}[request.goal]
    return flow.fn(str(request.site), request.now)


def site_with_history(folder, role="producer", **settings):
    live = Live(folder, role, simulated=True, **settings)
    live.drop("all.csv", live.frame)
    return folder


_ONE = {"producer": ["arbitrage"], "consumer": ["mpc"]}
