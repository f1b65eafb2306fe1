import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { muster, tempFolder } from "../support/cli.ts";

const NAME = '<img src=x onerror="document.title=1"></title> & Söhne';
const cwd = tempFolder();
const requests = [];
let browser, page, data;

before(async () => {
  const scenario = {
    name: NAME,
    description: "<b>bold</b>",
    protocol: "eps-aka,lease2-aka",
    devices: 50,
    simulate: true,
  };
  writeFileSync(join(cwd, "s.yaml"), JSON.stringify(scenario));
  const { status, stderr } = await muster("run --scenario s.yaml --report out/r.html".split(" "), { cwd });
  assert.equal(status, 0, stderr);
  data = JSON.parse(readFileSync(join(cwd, "out/r.data.json"), "utf8"));
  const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
  browser = await chromium.launch({ executablePath, args: ["--disable-quic"] });
  page = await browser.newPage({ viewport: { width: 1280, height: 800 }, offline: true });
  page.on("request", (request) => requests.push(request.url()));
  await page.goto(pathToFileURL(join(cwd, "out/r.html")).href);
});

after(() => browser?.close());

test("the page fetches nothing, and keeps the scenario's words as text", async () => {
  assert.deepEqual(requests, [page.url()]);
  assert.equal(await page.title(), NAME);
  assert.equal(await page.textContent("h1"), NAME);
  assert.equal(await page.locator("img, script, header b").count(), 0);
});

test("the advice is on the first screen, and the table has the data's figures", async () => {
  const advice = page.getByRole("heading", { name: "For this fleet: lease2-aka" });
  assert.ok((await advice.boundingBox()).y < 400);
  const cells = await page.locator("#run + table tbody tr").first().locator("td").allInnerTexts();
  assert.deepEqual(cells.slice(1, 3), ["50 of 50", String(data.results[0].homeRequests)]);
  assert.match(readFileSync(join(cwd, "out/r.data.csv"), "utf8"), /^results,1,eps-aka,homeRequests,50\r$/m);
  const onDevice = page.locator('h3:text("On a device") + table tbody tr').last().locator("td");
  assert.deepEqual((await onDevice.allInnerTexts()).slice(0, 2), ["lease2-aka", "2"]);
});

test("every plot has a line for each protocol", async () => {
  const lines = await page.$$eval(".plots svg", (plots) =>
    plots.map(
      (plot) =>
        [...plot.querySelectorAll('[aria-label="line"] path')].filter((path) => path.getBBox().width > 20).length,
    ),
  );
  assert.deepEqual(lines, Array(11).fill(2));
});

test("a message opens to its fields, and a verdict leads to its evidence", async () => {
  const arrow = page.locator(".arrow", { hasText: "Lease2Challenge" }).first();
  assert.equal(await arrow.locator("pre").isVisible(), false);
  await arrow.locator("summary").click();
  assert.match(await arrow.locator("pre").innerText(), /^mac = [0-9a-f]{16}$/m);
  await page.locator('.verdict.broken[href*="active-tracking"]').first().click();
  assert.match(await page.locator("tr:has(:target)").innerText(), /12 times in 12/);
});

test("nothing runs off the side of a laptop's screen, or of a printed page", async () => {
  for (const [media, width] of [
    ["screen", 1280],
    ["print", 680],
  ]) {
    await page.emulateMedia({ media });
    await page.setViewportSize({ width, height: 800 });
    assert.ok((await page.evaluate("document.documentElement.scrollWidth")) <= width, media);
  }
});
