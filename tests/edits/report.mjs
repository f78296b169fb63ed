// Opens a report from its file, and sorts the first table.

import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";

import { complaints, inspect, launch, openPage } from "../dashboard/chromium.mjs";

const url = pathToFileURL(process.argv[2]).href;
const browser = await launch();
try {
  const page = await openPage(browser, url.slice(0, url.lastIndexOf("/")));
  await page.goto(url);
  const table = page.locator("table").first();
  const requests = () => table.locator("td.number").allTextContents();
  assert.deepEqual(await requests(), ["5", "2", "1"]);
  await inspect(page, "impact");
  for (const sorted of [["1", "2", "5"], ["5", "2", "1"]]) {
    await table.getByRole("button", { name: "requests" }).click();
    assert.deepEqual(await requests(), sorted);
  }
  assert.deepEqual(complaints, []);
} finally {
  await browser.close();
}
