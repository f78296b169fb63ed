// A service behind the Node middleware. It prints its port, and tells each caller what it was given.

import { serve } from "@hono/node-server";
import { Client } from "@sendry/authz";
import * as forExpress from "@sendry/authz/express";
import * as forFetch from "@sendry/authz/fetch";
import express from "express";
import { Hono } from "hono";

const [framework, url, timeout] = process.argv.slice(2);
const client = new Client({ url, serviceToken: process.env.SERVICE_TOKEN, timeoutMs: timeout * 1000 });
const options = { trustedProxies: ["127.0.0.9", "10.0.0.0/8"] };

async function describe(caller, facts, action) {
  if (facts) caller = await caller.askAgain(JSON.parse(facts));
  if (action) caller = await caller.ask(action);
  return { ...caller, request_id: caller.requestId };
}

if (framework === "express") {
  const app = express().use(forExpress.protect(client, options));
  app.use(async (request, response) => {
    response.json(await describe(request.authorized, request.get("x-facts"), request.get("x-action")));
  });
  const server = app.use(forExpress.refusals).listen(0, "127.0.0.1", () => console.log(server.address().port));
} else {
  const app = new Hono().onError(forFetch.refusals);
  app.all("*", async (c) => {
    return c.json(await describe(forFetch.authorized(c.req.raw), c.req.header("x-facts"), c.req.header("x-action")));
  });
  const fetch = forFetch.protect(client, app.fetch, options);
  serve({ fetch, hostname: "127.0.0.1", port: 0 }, ({ port }) => console.log(port));
}
