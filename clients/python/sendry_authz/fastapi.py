"""FastAPI dependencies, for an application that has `AuthzMiddleware`."""

import logging
from typing import Annotated, Any

from fastapi import Depends
from fastapi.requests import HTTPConnection

from .asgi import SCOPE_KEY
from .authorized import Authorized
from .verdict import Refusal


async def _caller(connection: HTTPConnection) -> Authorized:
    caller = connection.scope.get(SCOPE_KEY)
    if not isinstance(caller, Authorized):
        logging.getLogger("sendry_authz").error(
            "a handler takes `Caller` without `AuthzMiddleware`"
        )
        raise Refusal.unavailable()
    return caller


Caller = Annotated[Authorized, Depends(_caller)]
"""A handler's parameter for who was allowed."""


def requires(action: str) -> Any:
    """A dependency that also checks `action`: `dependencies=[requires("contacts:write")]`."""

    async def check(caller: Caller) -> Authorized:
        return await caller.ask(action)

    return Depends(check)
