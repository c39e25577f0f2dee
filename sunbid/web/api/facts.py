"""The routes of the HTTP API that list the facts on the record, and take them back."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Query, Response
from pydantic import Field

from sunbid.services.facts import Fact, list_facts
from sunbid.services.withdraw import WithdrawalEffect
from sunbid.store.facts import Kind
from sunbid.web.api.bodies import Body, Day, Text
from sunbid.web.api.callers import AtSite
from sunbid.web.api.routes import answer, api_router, labelled
from sunbid.web.jobs import Job

router = api_router("Data")


class WithdrawalRequest(Body):
    facts: list[Annotated[str, Field(min_length=1, max_length=1000)]] = Field(
        min_length=1,
        max_length=200,
        description="Ids such as `outage:3`, a kind and day such as `fills:2025-05-14`, or sources such as "
        "`inbox/other.csv`.",
    )
    reason: Text = ""


@dataclass(frozen=True)
class WithdrawalMade:
    facts: list[Fact]
    """Those that were in force until this call."""
    jobs: list[Job]
    """They settle the days again, and plan again those whose gate is open."""


@router.get("/sites/{site}/facts", response_model=list[Fact])
def get_facts(
    user: AtSite,
    kind: Annotated[
        Kind | None, Query(description="An `import` is one version of a file or one call, and a `fill` one period's.")
    ] = None,
    day: Day | None = None,
) -> Response:
    """What has been entered on the record, in force or withdrawn, the latest last."""
    return answer(list_facts(user.site, [kind] if kind else (), day))


@router.post("/sites/{site}/withdrawals/preview", response_model=WithdrawalEffect)
def preview_withdrawal(user: AtSite, asked: WithdrawalRequest) -> Response:
    """The values, and the money of each day, before and after. Nothing is written."""
    return labelled(user, user.weigh_withdrawal(asked.facts))


@router.post("/sites/{site}/withdrawals", response_model=WithdrawalMade)
def withdraw_facts(user: AtSite, asked: WithdrawalRequest) -> Response:
    """Takes the facts back, all or none. They stay on the record."""
    return answer(WithdrawalMade(*user.withdraw(asked.facts, asked.reason)))
