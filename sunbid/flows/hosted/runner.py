"""The sites' deployments, and Prefect's runner that starts their runs."""

import asyncio
import re
from collections.abc import Iterator, Sequence
from typing import Any

from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

import sunbid
from sunbid.common.errors import SettingsError
from sunbid.flows.backtest import backtest_flow
from sunbid.flows.daily import daily_flow, position_flow, settle_flow, train_flow
from sunbid.flows.steps import PREFECT_SECONDS
from sunbid.flows.timetable import Timetable
from sunbid.system.workers import reset_watchdog, return_early


def run_runner(timetables: Sequence[Timetable], at_once: int) -> None:
    """Deploy the flows, tell the parent that all is ready, and serve until SIGTERM, which pauses the schedules."""
    runner = Runner(name="sunbid", limit=at_once, pause_on_shutdown=True)
    for deployment in [deployment for table in timetables for deployment in _deployments(table)]:
        reset_watchdog(PREFECT_SECONDS)
        runner.add_deployment(deployment)
    return_early(None)
    asyncio.run(runner.start())


def _deployments(table: Timetable) -> Iterator[Any]:
    flows: list[tuple[Any, list[Schedule], dict[str, object]]] = [
        (daily_flow, _schedules(table, "bid", table.bid), {}),
        (settle_flow, _schedules(table, "settle", table.settle), {}),
        (position_flow, _schedules(table, "watch", table.watch), {}),
        (train_flow, _schedules(table, "train", table.train), {}),
        (backtest_flow, [], {"workers": 1}),
    ]
    for flow, schedules, parameters in flows:
        yield flow.to_deployment(
            name=re.sub("[%&<>.]", "-", table.name),  # Prefect refuses these, or cuts the name at them.
            schedules=schedules,
            parameters={"site": table.site, **parameters},
            tags=["sunbid"],
            version=sunbid.__version__,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )


def _schedules(table: Timetable, key: str, lines: Sequence[str]) -> list[Schedule]:
    schedules = []
    for number, cron in enumerate(lines):
        try:
            parameters = {"repeat": True} if key == "bid" and number else {}
            schedules.append(Cron(cron, timezone=table.timezone, parameters=parameters))
        except ValueError:
            raise SettingsError(f"{table.site}: schedule.{key}: {cron!r} is not a cron line.") from None
    return schedules
