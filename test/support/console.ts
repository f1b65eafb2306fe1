import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import axe from "axe-core";
import { chromium } from "playwright-core";
import { parseAddress } from "../../src/core/address.ts";
import { muster, startMuster, tempFolder } from "./cli.ts";

export const [TOKEN, READ_TOKEN] = ["the-token-that-may-change", "the-token-that-only-reads"];

export function launchChromium() {
  const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
  return chromium.launch({ executablePath, args: ["--disable-quic"] });
}

/** `muster home --http` as a process, with no subscribers. */
export async function startEmptyHome(env = { MUSTER_API_TOKEN: TOKEN, MUSTER_API_READ_TOKEN: READ_TOKEN }) {
  const db = join(tempFolder(), "home.db");
  await muster(["subscribers", "generate", "--count", "1", "--db", db]);
  await muster(["subscribers", "remove", "001010000000001", "--db", db]);
  const home = await startMuster(["home", "--db", db, "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"], { env });
  const url = `http://${/"http":"([^"]+)"/.exec(home.output.stderr)[1]}/`;
  async function api(method, path, body) {
    const headers = { authorization: `Bearer ${TOKEN}`, "content-type": "application/json" };
    const response = await fetch(`${url}v1${path}`, { method, headers, body: JSON.stringify(body) });
    return response.status === 204 ? undefined : response.json();
  }
  return { ...home, url, api, diameter: parseAddress(home.address) };
}

/** `faults` collects script errors, breaches of the content security policy, and requests to anywhere else. */
export async function openConsole(browser, url, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 }, ...options });
  const faults = [];
  page.setDefaultTimeout(15_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content Security|Trusted/.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(url) || faults.push(request.url()));
  await page.goto(url);
  return { page, faults };
}

/** Presses Tab until the element has the focus. */
export async function tabTo(locator) {
  await locator.waitFor();
  for (let presses = 0; !(await locator.evaluate((element) => element === document.activeElement)); presses++) {
    assert.ok(presses < 150, `the keyboard cannot reach ${locator}`);
    await locator.page().keyboard.press("Tab");
  }
}

export async function press(locator, key = "Enter") {
  await tabTo(locator);
  await locator.page().keyboard.press(key);
}

export async function type(locator, text) {
  await press(locator, "ControlOrMeta+a");
  await locator.page().keyboard.type(text);
}

export async function signIn(page, token = TOKEN) {
  await type(page.getByLabel("Token"), token);
  await page.keyboard.press("Enter");
}

export const loaded = (page) =>
  page.waitForFunction(() => document.querySelector("h1") && !document.querySelector(".loading"));

/** axe-core finds nothing, and the page does not scroll sideways. */
export async function assertAccessible(page) {
  await loaded(page);
  if (await page.evaluate("typeof axe === 'undefined'")) await page.evaluate(axe.source);
  const { violations } = await page.evaluate("axe.run()");
  assert.deepEqual(
    violations.flatMap(({ id, nodes }) => nodes.map(({ html }) => `${id}: ${html}`)),
    [],
  );
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${page.url()} is too wide`);
}
