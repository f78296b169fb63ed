"""Protects a service with sendry-authz."""

from .asgi import AuthzMiddleware
from .authorized import Authorized
from .client import AsyncClient, Client
from .verdict import Allow, Check, Facts, Principal, RateStatus, Refusal

__all__ = [
    "Allow",
    "AsyncClient",
    "Authorized",
    "AuthzMiddleware",
    "Check",
    "Client",
    "Facts",
    "Principal",
    "RateStatus",
    "Refusal",
]
