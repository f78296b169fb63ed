// Chromium, with pages that note every console error, dialog and foreign request.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { delimiter, join } from "node:path";

const { chromium } = createRequire(new URL("../../.ci/", import.meta.url))("playwright-core");

const DESKTOP = { width: 1200, height: 800 };
const PHONE = { width: 360, height: 740 };

export const complaints = [];

export function launch() {
  const candidates = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = candidates.find(existsSync);
  assert(executablePath, "this test needs chromium on PATH");
  return chromium.launch({
    executablePath,
    args: ["--disable-gpu", "--disable-quic"],
    // Playwright turns this cache off, but people's browsers have it.
    ignoreDefaultArgs: ["--disable-back-forward-cache"],
  });
}

export async function openPage(browser, url, options = {}) {
  const context = await browser.newContext({ baseURL: url, viewport: DESKTOP, ...options });
  context.setDefaultTimeout(60_000);
  await context.grantPermissions(["clipboard-read", "clipboard-write"]);
  // Chromium reports a violation of the content security policy as a console error.
  context.on("console", (message) => message.type() === "error" && complaints.push(message.text()));
  context.on("weberror", (error) => complaints.push(String(error.error())));
  context.on("dialog", (dialog) => {
    complaints.push(`a dialog opened: ${dialog.message()}`);
    return dialog.dismiss();
  });
  context.on("request", (request) => {
    const isFine = request.url().startsWith(`${url}/`) && !/sn_\w+_\w{20}/.test(request.url());
    if (!isFine) complaints.push(`requested ${request.url()}`);
  });
  return context.newPage();
}

/** Takes back the one complaint that Chromium makes of a page with this error status. */
export function excuse(status) {
  const index = complaints.findIndex((text) => text.includes(`status of ${status}`));
  assert.notEqual(index, -1, `no page came with ${status}`);
  complaints.splice(index, 1);
}

/** Checks that the page fits both widths, and saves pictures of it if asked to. */
export async function inspect(page, name) {
  const folder = process.env.SENDRY_TEST_SCREENSHOTS;
  await page.waitForLoadState();
  for (const [device, viewport] of Object.entries({ phone: PHONE, desktop: DESKTOP })) {
    await page.setViewportSize(viewport);
    const width = await page.evaluate("document.documentElement.scrollWidth");
    if (width > viewport.width) complaints.push(`${name} is ${width} px wide on a ${device}`);
    for (const colorScheme of folder ? ["dark", "light"] : []) {
      await page.emulateMedia({ colorScheme });
      const path = join(folder, `${name}-${device}-${colorScheme}.png`);
      await page.screenshot({ path, fullPage: true, caret: "initial" });
    }
  }
}
