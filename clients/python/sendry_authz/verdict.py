"""What goes to `/authorize`, and what comes back. Only a complete allow is an allow."""

import json
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal, TypedDict


class Facts(TypedDict, total=False):
    """What your service knows and the policies need."""

    org_id: str
    key_id: str
    target_org_id: str
    resource: dict[str, Any]
    context: dict[str, Any]


class Check(Facts, total=False):
    """Give `action`, or `method` and `path`."""

    token: str | None
    action: str
    method: str
    path: str
    session_org_id: str | None
    again: Literal["instead", "besides"]
    age_ms: int


@dataclass(frozen=True)
class Principal:
    type: Literal["key", "user"]
    id: str
    org_id: str
    scope: Literal["read_only", "sending_access", "full_access"]
    mode: Literal["live", "test"]


@dataclass(frozen=True)
class RateStatus:
    limit: int
    remaining: int
    reset: int

    @property
    def headers(self) -> dict[str, str]:
        return {f"ratelimit-{name}": str(value) for name, value in asdict(self).items()}


@dataclass(frozen=True)
class Allow:
    """Who was allowed, and on what terms."""

    action: str
    principal: Principal
    obligations: dict[str, Any]
    rate_limit: RateStatus | None
    stale: bool


class Refusal(Exception):
    """The answer for a customer whose request does not go on."""

    def __init__(
        self, status: int, error: dict[str, Any], rate_limit: RateStatus | None = None
    ) -> None:
        super().__init__(f"{error['message']} ({error['code']})")
        self.status, self.error, self.rate_limit = status, error, rate_limit

    @classmethod
    def unavailable(cls) -> "Refusal":
        message = "The authorization service cannot answer right now. Try again shortly."
        return cls(503, {"code": "unavailable", "message": message})

    @property
    def body(self) -> bytes:
        return json.dumps({"error": self.error}).encode()

    @property
    def headers(self) -> dict[str, str]:
        headers = {"content-type": "application/json"}
        if self.status == 401:
            headers["www-authenticate"] = "Bearer"
        if self.status in (429, 503):
            headers["retry-after"] = str(self.rate_limit.reset if self.rate_limit else 1)
        return headers | (self.rate_limit.headers if self.rate_limit else {})


def read_verdict(verdict: Any) -> Allow | Refusal:
    """Raises `ValueError`, `LookupError` or `TypeError` if it is no decision."""
    rate = _known_fields(RateStatus, verdict["rate_limit"]) if "rate_limit" in verdict else None
    if verdict["allowed"] is False and verdict["status"] in range(400, 600):
        return Refusal(verdict["status"], verdict["error"], rate)
    obligations = verdict["obligations"]
    is_usable = obligations["delivery"] in ("live", "capture") and isinstance(
        obligations["verify_domain"], bool
    )
    if verdict["allowed"] is not True or not is_usable:
        raise ValueError("it is neither an allow nor a denial")
    principal = _known_fields(Principal, verdict["principal"])
    return Allow(verdict["action"], principal, obligations, rate, verdict.get("stale") is True)


def _known_fields(kind: Any, given: Any) -> Any:
    """A newer server may send more."""
    return kind(**{field.name: given[field.name] for field in fields(kind)})
