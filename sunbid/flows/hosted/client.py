"""Whether the API answers."""

import httpx
from prefect.client.orchestration import get_client

from sunbid.common.errors import SunbidError
from sunbid.system.workers import reset_watchdog

_SECONDS = 15.0


def check() -> None:
    reset_watchdog(_SECONDS)
    try:
        with get_client(sync_client=True) as client:
            client.hello().raise_for_status()
    # Their own words would show the address, which may hold a password.
    except httpx.HTTPStatusError as error:
        raise SunbidError(f"it answered {error.response.status_code}") from None
    except (httpx.HTTPError, RuntimeError):
        raise SunbidError("nothing answers at PREFECT_API_URL") from None
