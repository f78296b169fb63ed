"""Middleware for any ASGI application."""

from collections.abc import Awaitable, Callable, Iterable, MutableMapping
from typing import Any

from . import incoming
from .address import TrustedProxies
from .authorized import Authorized, Exchange, with_facts
from .client import AsyncClient
from .incoming import Scope
from .verdict import Check, Facts, Refusal

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Scope, Receive, Send], Awaitable[None]]

SCOPE_KEY = "sendry_authz"


class AuthzMiddleware:
    """Lets a request through only if the policies allow it, and sets `scope["sendry_authz"]`.

    It checks `action` if that is given, else the method and path. It also answers for a handler
    that lets a `Refusal` out. `checks_allowed_domains` declares that your handlers hold each send
    to `obligations["allowed_domains"]`, and `facts` gives facts for the first check.
    """

    def __init__(
        self,
        app: App,
        client: AsyncClient,
        *,
        action: str | None = None,
        trusted_proxies: Iterable[str] = (),
        checks_allowed_domains: bool = False,
        facts: Callable[[Scope], Awaitable[Facts]] | None = None,
    ) -> None:
        self._app, self._client, self._action, self._facts = app, client, action, facts
        self._proxies = TrustedProxies(trusted_proxies)
        self._context = {"checks_domains": True} if checks_allowed_domains else {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        outer: Authorized | None = scope.get(SCOPE_KEY)
        request_id = outer.request_id if outer else incoming.request_id(scope)
        added, has_begun = {"x-request-id": request_id}, False

        async def send_with_headers(message: Message) -> None:
            nonlocal has_begun
            has_begun = True
            if message["type"] == "http.response.start":
                own = [
                    it for it in message.get("headers", []) if it[0].decode().lower() not in added
                ]
                message = {**message, "headers": own + _encoded(added)}
            await send(message)

        try:
            caller = await self._check(scope, request_id)
            added |= caller.rate_limit.headers if caller.rate_limit else {}
            scope[SCOPE_KEY] = caller
            await self._app(scope, receive, send_with_headers)
        except Refusal as refusal:
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close", "code": 1008})
            if has_begun:
                raise
            headers = _encoded(refusal.headers | added | {"content-length": str(len(refusal.body))})
            await send(
                {"type": "http.response.start", "status": refusal.status, "headers": headers}
            )
            await send({"type": "http.response.body", "body": refusal.body})

    async def _check(self, scope: Scope, request_id: str) -> Authorized:
        check: Check = {"action": self._action} if self._action else incoming.route(scope)
        peer, *_ = scope.get("client") or [None]
        address = self._proxies.client_address(peer, incoming.lines(scope, "x-forwarded-for"))
        check["token"] = incoming.credential(scope)
        check["session_org_id"] = incoming.chosen_org(scope)
        check["context"] = {"ip": address, **self._context}
        # An outer middleware has counted this request already.
        if SCOPE_KEY in scope:
            check["again"] = "besides"
        if self._facts:
            check = with_facts(check, await self._facts(scope))
        headers = incoming.trace_headers(scope) | {"x-request-id": request_id}
        exchange = Exchange(self._client, headers, "again" not in check)
        return Authorized(await self._client.authorize(check, headers), check, exchange)


def _encoded(headers: dict[str, str]) -> list[tuple[bytes, bytes]]:
    return [(name.encode(), value.encode()) for name, value in headers.items()]
