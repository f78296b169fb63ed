"""A service behind the Python middleware. It prints its port, and tells each caller what it was given."""

import json
import os
import socket
import sys

import uvicorn
from fastapi import FastAPI, Request
from sendry_authz import AsyncClient, AuthzMiddleware, Client
from sendry_authz.fastapi import Caller, requires

_, _, url, timeout = sys.argv
token = os.environ["SERVICE_TOKEN"]
app = FastAPI()
app.add_middleware(
    AuthzMiddleware,
    AsyncClient(url, token, timeout=float(timeout)),
    trusted_proxies=["127.0.0.9", "10.0.0.0/8"],
)


@app.get("/v1/emails/plain", dependencies=[requires("emails:send")])
def plain(request: Request):
    check = {"token": request.headers["authorization"], "action": "domains:write"}
    return Client(url, token).authorize({**check, "context": {"ip": "unknown"}})


@app.api_route("/{path:path}", methods=["GET", "POST", "PUT", "PATCH", "DELETE"])
async def describe(caller: Caller, request: Request):
    if facts := request.headers.get("x-facts"):
        caller = await caller.ask_again(**json.loads(facts))
    if action := request.headers.get("x-action"):
        caller = await caller.ask(action)
    return {name: value for name, value in vars(caller).items() if name[0] != "_"}


listener = socket.create_server(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
uvicorn.Server(uvicorn.Config(app, proxy_headers=False, log_level="warning")).run(
    [listener]
)
