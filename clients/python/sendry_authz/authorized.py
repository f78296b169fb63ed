"""What a handler learns from the middleware, and how it asks again."""

import time
from dataclasses import dataclass, field, replace
from typing import Unpack

from .client import AsyncClient
from .verdict import Allow, Check, Facts


@dataclass
class Exchange:
    """What all the checks of one customer's request share."""

    client: AsyncClient
    headers: dict[str, str]
    # The first allow is what stands in usage, and no check that could replace it is under way.
    is_counted: bool
    began: float = field(default_factory=time.monotonic)


class Authorized:
    """Who was allowed, and on what terms."""

    def __init__(self, allow: Allow, check: Check, exchange: Exchange) -> None:
        self.action = allow.action
        self.principal = allow.principal
        self.obligations = allow.obligations
        self.rate_limit = allow.rate_limit
        self.stale = allow.stale
        self.request_id = exchange.headers["x-request-id"]
        self._check, self._exchange = check, exchange

    async def ask_again(self, **facts: Unpack[Facts]) -> "Authorized":
        """Checks the same request again, with `facts` added.

        It still counts once, so let the `Refusal` reach the customer. To go on after one, use `ask`.
        """
        exchange = self._exchange
        if not exchange.is_counted:
            return await self._ask({**self._check, "again": "besides"}, facts, exchange)
        exchange.is_counted = False
        age_ms = round((time.monotonic() - exchange.began) * 1000)
        repeated = await self._ask(
            {**self._check, "again": "instead", "age_ms": age_ms}, facts, exchange
        )
        exchange.is_counted = True
        return repeated

    async def ask(self, action: str, **facts: Unpack[Facts]) -> "Authorized":
        """Checks another action by the same caller. It spends nothing of a rate limit."""
        check: Check = {**self._check, "action": action, "again": "besides"}
        check.pop("method", None)
        check.pop("path", None)
        check.pop("resource", None)
        return await self._ask(check, facts, replace(self._exchange, is_counted=False))

    async def _ask(self, earlier: Check, facts: Facts, exchange: Exchange) -> "Authorized":
        check = with_facts(earlier, facts)
        # Otherwise naming an owner would move a session into that organization in mid-request.
        check["session_org_id"] = self.principal.org_id
        allow = await exchange.client.authorize(check, exchange.headers)
        return Authorized(replace(allow, rate_limit=self.rate_limit), check, exchange)


def with_facts(check: Check, facts: Facts) -> Check:
    context = check.get("context", {}) | facts.get("context", {})
    return {**check, **facts, "context": context}
