"""Asks a sendry-authz server, over pooled connections. Nothing is cached."""

import logging
import re
import ssl
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import anyio
import httpx

from .address import parse_address
from .verdict import Allow, Check, Refusal, read_verdict

_LOG = logging.getLogger("sendry_authz")
# The server closes a connection that is idle for 15 s. Letting go first avoids that race.
_POOL = httpx.Limits(max_connections=100, max_keepalive_connections=100, keepalive_expiry=10)
# A replica that stops may close a pooled connection just as it is used.
_CLOSED = (httpx.ReadError, httpx.WriteError, httpx.RemoteProtocolError)


class _Wire:
    def __init__(
        self, url: str, service_token: str, timeout: float, tls: ssl.SSLContext | None
    ) -> None:
        url = url.strip().rstrip("/").removesuffix("/authorize")
        if not re.fullmatch(r"https?://[^@?#\s]+", url):
            raise ValueError(
                "the URL of sendry-authz must look like http://HOST:PORT or https://HOST"
            )
        token = service_token.lstrip("\ufeff").strip()
        if not re.fullmatch(r"sn_svc_\w+", token, re.ASCII):
            raise ValueError("the service token must be an `sn_svc_…` from `service create`")
        self.url, self.timeout = httpx.URL(f"{url}/authorize"), timeout
        self.settings: dict[str, Any] = {
            "headers": {"authorization": f"Bearer {token}"},
            "timeout": timeout,
            "limits": _POOL,
            "verify": tls or ssl.create_default_context(),
            # A proxy from the environment would see every customer's key.
            "trust_env": False,
        }
        self._next_line = 0.0

    def request(self, check: Check, headers: Mapping[str, str] | None) -> dict[str, Any]:
        context = dict(check.get("context", {}))
        if (address := parse_address(context.pop("ip", None))) is not None:
            context["ip"] = str(address)
        return {"url": self.url, "json": {**check, "context": context}, "headers": headers}

    def read(self, response: httpx.Response) -> Allow:
        if response.status_code == 401:
            raise self.fault("the service token is unknown or revoked")
        if response.status_code != 200:
            raise self.fault(f"HTTP {response.status_code}: {response.text[:300]!r}")
        try:
            verdict = read_verdict(response.json())
        except (ValueError, LookupError, TypeError):
            raise self.fault("the answer is no decision") from None
        if isinstance(verdict, Refusal):
            raise verdict
        return verdict

    def fault(self, cause: str) -> Refusal:
        if time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + 1
            _LOG.error("cannot authorize, so answering 503: %s", cause)
        return Refusal.unavailable()


class Client:
    """For code that is not asynchronous. `timeout` is for each step of a check, in seconds."""

    def __init__(
        self, url: str, service_token: str, *, timeout: float = 3, tls: ssl.SSLContext | None = None
    ) -> None:
        self._wire = _Wire(url, service_token, timeout, tls)
        self._http = httpx.Client(**self._wire.settings)

    def authorize(self, check: Check, headers: Mapping[str, str] | None = None) -> Allow:
        """Returns only on an allow. Anything else raises the `Refusal` for the customer."""
        request = self._wire.request(check, headers)
        try:
            with suppress(*_CLOSED):
                return self._wire.read(self._http.post(**request))
            return self._wire.read(self._http.post(**request))
        except httpx.HTTPError as error:
            raise self._wire.fault(repr(error)) from None

    def close(self) -> None:
        self._http.close()


class AsyncClient:
    """As `Client`, but `timeout` is for a whole check."""

    def __init__(
        self, url: str, service_token: str, *, timeout: float = 3, tls: ssl.SSLContext | None = None
    ) -> None:
        self._wire = _Wire(url, service_token, timeout, tls)
        self._http = httpx.AsyncClient(**self._wire.settings)

    async def authorize(self, check: Check, headers: Mapping[str, str] | None = None) -> Allow:
        """Returns only on an allow. Anything else raises the `Refusal` for the customer."""
        request = self._wire.request(check, headers)
        try:
            with anyio.fail_after(self._wire.timeout):
                with suppress(*_CLOSED):
                    return self._wire.read(await self._http.post(**request))
                return self._wire.read(await self._http.post(**request))
        except (httpx.HTTPError, TimeoutError) as error:
            raise self._wire.fault(repr(error)) from None

    async def close(self) -> None:
        await self._http.aclose()
