// A key's whole life in a real browser. browser.rs starts the server and passes the setup.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";

import { complaints, excuse, inspect, launch, openPage } from "./chromium.mjs";

const { url, serviceToken, password, owner, member, loner, leaked, responder } = JSON.parse(
  process.env.JOURNEY,
);
const MARKUP = "<img src=x onerror=alert(1)>";
const LONG_NAME = `مفتاح الإنتاج (2) ${"W".repeat(170)}`;

const link = (page, name) => page.getByRole("link", { name, exact: true }).first().click();
const press = (page, name) => page.getByRole("button", { name, exact: true }).click();
const heading = (page, name) => page.getByRole("heading", { name, exact: true }).waitFor();
const secretOf = (page) => page.locator("#secret").textContent();

async function outcome(token, action = "emails:send") {
  const response = await fetch(`${url}/authorize`, {
    method: "POST",
    headers: { authorization: `Bearer ${serviceToken}` },
    body: JSON.stringify({ token, action }),
  });
  return (await response.json()).error?.code ?? "allow";
}

async function signIn(page, email) {
  await page.goto("/dashboard");
  await page.getByLabel("Email").fill(email);
  await page.keyboard.press("Tab");
  await page.keyboard.type(password);
  await page.keyboard.press("Enter");
  await page.locator(".person").waitFor();
}

/** Takes the secret, leaves its page in one of two ways, and must then find the key's page. */
async function takeSecret(page, way) {
  const secret = await secretOf(page);
  await press(page, "Copy");
  await page.getByText("Copied").waitFor();
  assert.equal(await page.evaluate("navigator.clipboard.readText()"), secret);
  if (way === "reload") {
    await page.reload();
  } else {
    await link(page, "Audit log");
    await heading(page, "Audit log");
    await page.goBack({ waitUntil: "commit" });
  }
  await heading(page, MARKUP);
  assert(!(await page.content()).includes(secret));
  assert.equal(await outcome(secret), "allow");
  return secret;
}

async function create(page) {
  await link(page, "Create key");
  assert(await page.getByLabel("Sending access").isChecked());
  await inspect(page, "create");
  await page.getByLabel("Name", { exact: true }).fill(MARKUP);
  await page.getByLabel("On a date").check();
  await page.getByLabel("in UTC").fill("2020-01-01T09:00");
  await page.getByText("6:00 PM in your time zone").waitFor();
  await page.getByLabel("Allowed IP addresses").fill("the office");
  await press(page, "Create key");
  await page.getByText("must be in the future").waitFor();
  excuse(422);
  await inspect(page, "create-errors");
  await page.getByLabel("90 days").check();
  await page.getByLabel("Allowed IP addresses").clear();
  await page.getByRole("button", { name: "Create key" }).dblclick();
  await heading(page, "Key created");
  await inspect(page, "secret");
  return takeSecret(page, "reload");
}

async function wholeLife(page) {
  const first = await create(page);
  assert.equal(await outcome(first, "domains:write"), "insufficient_scope");
  for (let tries = 0; !(await page.getByText("domains:write").count()); tries++) {
    assert(tries < 120, "the usage never showed");
    await sleep(500);
    await page.reload();
  }
  assert.deepEqual(await page.locator(".totals dd").allTextContents(), ["1", "1"]);
  await page.locator(".chart rect.denied").waitFor();

  await link(page, "Rotate");
  await heading(page, "Rotate this key?");
  await inspect(page, "rotate");
  await page.getByLabel("In 1 hour").check();
  await press(page, "Rotate key");
  const second = await takeSecret(page, "back");
  assert.equal(await outcome(first), "allow");
  await inspect(page, "key-rotated");

  await link(page, "Transfer");
  await page.getByRole("radio", { name: "Globex" }).check();
  await inspect(page, "transfer");
  await press(page, "Transfer key");
  const third = await takeSecret(page, "back");
  for (const old of [first, second]) assert.equal(await outcome(old), "unauthorized");

  await link(page, "Revoke");
  await heading(page, "Revoke this key?");
  await inspect(page, "revoke");
  await press(page, "Revoke key");
  await page.getByText("0 of 2 keys").waitFor();
  assert.equal(await outcome(third), "unauthorized");
  await inspect(page, "keys-empty");
}

async function lookAround(page) {
  await page.locator(".orgs summary").press("Enter");
  await inspect(page, "switcher");
  await page.getByRole("link", { name: "Acme" }).click();
  await page.getByText("5 of 10 keys").waitFor();
  await inspect(page, "keys-long");
  await link(page, LONG_NAME);
  await heading(page, LONG_NAME);
  await inspect(page, "key-long");
  await link(page, "Edit");
  await heading(page, "Edit key");
  await inspect(page, "edit");
  await link(page, "Audit log");
  await heading(page, "Audit log");
  await inspect(page, "audit");
  await page.goto("/dashboard/account");
  await inspect(page, "account");
  await page.goto("/dashboard/nowhere");
  await inspect(page, "not-found");
  excuse(404);
  await page.locator(".person summary").click();
  await press(page, "Sign out");
  await heading(page, "Sign in");
  await inspect(page, "sign-in");
  await signIn(page, loner);
  await inspect(page, "no-organization");
}

async function withoutScripts(page) {
  await signIn(page, owner);
  await link(page, "Create key");
  await page.getByLabel("Name", { exact: true }).fill(LONG_NAME);
  await press(page, "Create key");
  const secret = await secretOf(page);
  await page.reload();
  await page.getByText("no second one was made").waitFor();
  assert(!(await page.content()).includes(secret));

  await link(page, "Rotate");
  await press(page, "Rotate key");
  const rotated = await secretOf(page);
  await link(page, "I have saved it");
  await heading(page, "Usage");
  // Chromium kept no copy of the page, so it offers to send the form again.
  await assert.rejects(page.goBack(), /ERR_CACHE_MISS/);
  assert.equal(await outcome(rotated), "allow");
}

async function asMember(page) {
  await signIn(page, member);
  const controls = page.locator("main :is(form, button, .button, .menu):not(.filters, .filters *)");
  await heading(page, "API keys");
  await inspect(page, "keys-member");
  assert.equal(await controls.count(), 0);
  await link(page, "Production");
  await heading(page, "Usage");
  await page.waitForLoadState();
  assert.equal(await controls.count(), 0);
}

async function afterALeak(page) {
  const secrets = [leaked];
  for (const name of ["Child", "Grandchild"]) {
    const headers = { authorization: `Bearer ${secrets.at(-1)}` };
    const body = JSON.stringify({ name, scope: "full_access" });
    const response = await fetch(`${url}/v1/api-keys`, { method: "POST", headers, body });
    secrets.push((await response.json()).key);
  }
  await signIn(page, responder);
  await page.locator("summary", { hasText: "Actions for CI" }).click();
  await inspect(page, "row-actions");
  await link(page, "Revoke");
  await page.getByRole("link", { name: "Grandchild" }).waitFor();
  await inspect(page, "revoke-descendants");
  await press(page, "Revoke it and all of these");
  await link(page, "Show revoked keys");
  for (const secret of secrets) assert.equal(await outcome(secret), "unauthorized");
  await page.getByLabel("Sort by").selectOption("Name");
  await press(page, "Search");
  await page.waitForURL(/sort=name/);
  const names = await page.locator(".keys th a").allTextContents();
  assert.deepEqual(names, ["Child", "CI", "Grandchild"]);
  await inspect(page, "keys-revoked");
  await link(page, "CI");
  await heading(page, "Usage");
  await inspect(page, "key-revoked");
  await link(page, "Audit log");
  await heading(page, "Audit log");
  const [download] = await Promise.all([page.waitForEvent("download"), link(page, "Export CSV")]);
  assert.equal(download.suggestedFilename(), "audit-events.csv");
  await page.goto("/docs");
  const lines = await page.locator("main a").evaluateAll((links) =>
    links.map((it) => it.ownerDocument.defaultView.getComputedStyle(it).textDecorationLine),
  );
  assert.deepEqual([...new Set(lines)], ["underline"]);
}

const browser = await launch();
try {
  const page = await openPage(browser, url, { timezoneId: "Asia/Tokyo" });
  await signIn(page, owner);
  await inspect(page, "keys");
  await link(page, "Production");
  await heading(page, "Usage");
  await inspect(page, "key");
  await link(page, "API keys");
  await wholeLife(page);
  await withoutScripts(await openPage(browser, url, { javaScriptEnabled: false }));
  await lookAround(page);
  await asMember(await openPage(browser, url));
  await afterALeak(await openPage(browser, url));
  assert.deepEqual(complaints, []);
} finally {
  await browser.close();
}
