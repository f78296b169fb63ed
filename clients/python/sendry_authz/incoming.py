"""Reads a customer's request from an ASGI scope."""

import re
import uuid
from collections.abc import MutableMapping
from typing import Any
from urllib.parse import quote

from .verdict import Check, Refusal

Scope = MutableMapping[str, Any]

_MAX_ROUTE_LENGTH = 8192
_PLAIN = re.compile(r"[\t -~]{0,1024}")
_FOREIGN = re.compile(r"bearer\s+eyJ\S*\.|(?!bearer\s)\S+\s+\S|$", re.IGNORECASE)


def lines(scope: Scope, name: str) -> list[str]:
    wanted = name.encode()
    return [value.decode("latin-1") for key, value in scope["headers"] if key.lower() == wanted]


def route(scope: Scope) -> Check:
    """With the path as it was received."""
    raw = scope.get("raw_path")
    path = raw.partition(b"?")[0].decode(errors="replace") if raw else quote(scope["path"])
    method = scope.get("method", "GET")
    if len(method) + len(path.encode()) > _MAX_ROUTE_LENGTH:
        raise Refusal(400, {"code": "bad_request", "message": "The path is too long."})
    return {"method": method, "path": path}


def credential(scope: Scope) -> str:
    """The one `Authorization` value that is meant for Sendry. Another scheme's is passed over."""
    values = lines(scope, "authorization")
    ours = [it for it in values if re.search(r"(^|\s)sn_", it) or not _FOREIGN.match(it)]
    is_usable = (
        len(ours) == 1 and ours[0].lower().startswith("bearer") and _PLAIN.fullmatch(ours[0])
    )
    return ours[0] if is_usable else ""


def chosen_org(scope: Scope) -> str | None:
    """A value that cannot be read names no organization, not the first."""
    given = next(iter(lines(scope, "x-org-id")), "")
    return given or None if _PLAIN.fullmatch(given) else "?"


def request_id(scope: Scope) -> str:
    """The customer's own if it is fit to repeat and to log, else a new one."""
    given = next(iter(lines(scope, "x-request-id")), "")
    is_fit = re.fullmatch(r"[ -~]{1,200}", given) and not re.search(
        "sn_(live|test|sess|svc)_", given
    )
    return given if is_fit else f"req_{uuid.uuid4().hex}"


def trace_headers(scope: Scope) -> dict[str, str]:
    joined = {name: ",".join(lines(scope, name)) for name in ("traceparent", "tracestate")}
    return {name: value for name, value in joined.items() if value and _PLAIN.fullmatch(value)}
