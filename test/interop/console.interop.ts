import assert from "node:assert/strict";
import { after, afterEach, before, test } from "node:test";
import { spawnMuster } from "../support/cli.ts";
import {
  assertAccessible,
  launchChromium,
  loaded,
  openConsole,
  press,
  READ_TOKEN,
  signIn,
  startEmptyHome,
  tabTo,
  type,
} from "../support/console.ts";
import { connectMme, eventually, result } from "../support/s6a.ts";
import { zip } from "../support/zip.ts";

// One operator's day, in order, and by keyboard alone.

const [K, OPC] = ["a1b2".repeat(8), "c3d4".repeat(8)];
const imsi = (n) => `00101${String(n).padStart(10, "0")}`;
let browser, home, page, faults;

const button = (name, within = page) => within.getByRole("button", { name, exact: true });
const link = (name) => page.getByRole("link", { name, exact: true });
const section = (name) => page.getByRole("banner").getByRole("link", { name });
const card = (name) => page.getByRole("region", { name });
const field = (name) => page.getByRole("dialog").getByLabel(name, { exact: true });
const see = (text, within = page) => within.getByText(text).first().waitFor();
const rows = (count) => eventually(async () => (await page.locator("tbody tr").count()) === count, `${count} rows`);
const visit = (hash) => page.goto(`${home.url}#/${hash}`);

async function confirm(name) {
  await press(button(name, page.getByRole("dialog")));
  await page.getByRole("dialog").waitFor({ state: "detached" });
}

function workbook(table) {
  const cell = (text) => `<c t="inlineStr"><is><t>${text}</t></is></c>`;
  const sheet = table.map((row) => `<row>${row.map(cell).join("")}</row>`).join("");
  return zip({ "xl/worksheets/sheet1.xml": `<worksheet><sheetData>${sheet}</sheetData></worksheet>` });
}

before(async () => {
  [browser, home] = await Promise.all([launchChromium(), startEmptyHome()]);
  ({ page, faults } = await openConsole(browser, home.url));
});
after(() => Promise.all([browser?.close(), home?.stop()]));
afterEach(async () => {
  assert.deepEqual(faults, []);
  assert.doesNotMatch(await page.content(), new RegExp(`${K}|${OPC}`));
});

test("a wrong token is refused, and the right one opens an empty home", async () => {
  await signIn(page, "not-the-token-at-all");
  await see("Home does not accept this token");
  await assertAccessible(page);
  await signIn(page);
  await see("Home has no subscribers yet");
  await assertAccessible(page);
});

test("a spreadsheet is previewed, then imported", async () => {
  await press(section("Subscribers"));
  await press(link("Import a file"));
  const fleet = Array.from({ length: 60 }, (_, at) => [imsi(at + 1), K, OPC, "blue"]);
  const buffer = workbook([["IMSI", "Ki", "OPc", "Colour"], ...fleet]);
  const [chooser] = await Promise.all([
    page.waitForEvent("filechooser"),
    press(page.getByLabel("Drop a key file"), "Space"),
  ]);
  await chooser.setFiles({ name: "fleet.xlsx", mimeType: "application/octet-stream", buffer });
  await see(/colour/i, page.locator(".notice", { hasText: "will not be used" }));
  await assertAccessible(page);
  assert.equal((await home.api("GET", "/totals")).subscribers, 0);
  await press(button("Import 60 subscribers"));
  await confirm("Import");
  await rows(50);
  await assertAccessible(page);
  await press(link("Next page"));
  await rows(10);
  await page.reload();
  await link(imsi(51)).waitFor();
});

test("a dropped file that is bad says why, and an option mends it", async () => {
  await visit("import");
  await see("Drop a key file");
  const text = `imsi,k,opc\n${imsi(60)},${OPC},${K}\n${imsi(61)},12,${OPC}\n`;
  await eventually(async () => {
    await page.evaluate((text) => {
      const dataTransfer = new DataTransfer();
      dataTransfer.items.add(new File([text], "more.csv"));
      document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }, text);
    return page.getByText("more.csv").count();
  });
  await see("Cannot import more.csv, line 3");
  await press(page.getByText("Options"));
  await press(page.getByLabel("Leave out bad rows"), "Space");
  await see("The keys of 1 subscriber will be replaced");
  await see("Rows that will be left out");
  await assertAccessible(page);
});

test("an attached device is disabled and leaves; refused, it is found with the cause", async (t) => {
  const mme = await connectMme(t, home.diameter);
  await mme.air(imsi(7));
  assert.equal(result(await mme.ulr(imsi(7))), 2001);
  await press(section("Subscribers"));
  await press(page.getByLabel("State"), "ArrowDown");
  await rows(1);
  await see("mme.test", page.getByRole("cell", { name: "mme.test", exact: true }));
  await press(page.getByLabel(`Select ${imsi(7)}`), "Space");
  await press(button("Disable"));
  await assertAccessible(page);
  await confirm("Disable");
  await see("No subscriber matches");
  await eventually(() => mme.incoming.some(({ avps }) => avps.userName === imsi(7) && avps.cancellationType === 2));

  assert.notEqual(result(await mme.air(imsi(7))), 2001);
  await mme.air(imsi(999));
  await press(section("Overview"));
  await see("mme.test", card("Peers"));
  await see(imsi(999), card("Unknown IMSIs"));
  await assertAccessible(page);
  await press(card("Refused lately").getByRole("link", { name: imsi(7) }));
  await see(/disabled/i, card("History").getByRole("listitem").filter({ hasText: "Refusal" }));
  await see(/enable/i, card("Diagnosis"));
  await assertAccessible(page);
});

test("an unknown IMSI is added from its history, edited and removed", async () => {
  await press(section("Subscribers"));
  await type(page.getByRole("searchbox"), imsi(999));
  await press(link(imsi(999)));
  await press(button("Add subscriber"));
  await type(field("K"), K);
  await type(field("Operator key"), OPC);
  await assertAccessible(page);
  await confirm("Add");
  await press(button("Edit profile"));
  await type(field("APNs"), "meters, backup");
  await type(field("MSISDN"), "15550100");
  await confirm("Save");
  await see("meters, backup", card("Profile"));
  const { profile } = await home.api("GET", `/subscribers/${imsi(999)}`);
  assert.deepEqual(profile, { apns: [{ name: "meters" }, { name: "backup" }], msisdn: "15550100" });
  await press(button("Remove"));
  await confirm("Remove");
  await rows(50);
  assert.equal((await home.api("GET", "/totals")).subscribers, 60);
});

test("a policy is changed, while polling leaves the focus and the typed text alone", async () => {
  await press(section("Groups"));
  await press(button("Create group"));
  await type(field("Name"), "meters");
  await type(field("Members' IMSIs start with"), imsi(1).slice(0, -1));
  await confirm("Create");
  await press(button("Edit policy"));
  await press(field("crt-aka"), "Space");
  await type(field("A grant lasts"), "7");
  await type(field("Serving networks"), "1");
  await page.waitForResponse("**/v1/groups/meters");
  await page.keyboard.press("Enter");
  await see('"1" is not a PLMN');
  await assertAccessible(page);
  await type(field("Serving networks"), "00101");
  await confirm("Save");
  await see("7 d", card("Policy"));
  assert.equal(await page.locator(":focus").innerText(), "Edit policy");
  const { grantSeconds, protocols, servingNetworks } = await home.api("GET", "/groups/meters/policy");
  assert.deepEqual(
    [grantSeconds, protocols.length, protocols.includes("crt-aka"), servingNetworks],
    [604_800, 7, false, ["00101"]],
  );
  await assertAccessible(page);
  await press(section("Changes"));
  await see(/policy/i, page.getByRole("table"));
  await assertAccessible(page);
});

test("many are moved to another group at once", async () => {
  await home.api("POST", "/groups", { name: "pumps" });
  await visit("subscribers?group=meters");
  await rows(9);
  await press(page.getByLabel("Select all"), "Space");
  await press(button("Change group"));
  await field("Group").getByRole("option", { name: "pumps" }).waitFor({ state: "attached" });
  await tabTo(field("Group"));
  await page.keyboard.type("pumps");
  await confirm("Change group");
  await see("No subscriber matches");
  assert.equal((await home.api("GET", "/subscribers?group=pumps")).items.length, 9);
});

for (const name of ["<img src=x onerror=alert(1)>", "=1+1", "..", "a/b?c#d%2e&e"]) {
  test(`a group named ${name} shows as text and opens, or is refused`, async () => {
    await visit("groups");
    await press(button("Create group"));
    await type(field("Name"), name);
    await page.keyboard.press("Enter");
    const heading = page.getByRole("heading", { name, exact: true, level: 1 });
    await heading.or(page.getByRole("alert")).waitFor();
    const made = (await home.api("GET", "/groups")).items.some((group) => group.name === name);
    assert.equal(made, await heading.isVisible());
    if (!made) return page.keyboard.press("Escape");
    await press(section("Groups"));
    await press(link(name));
    await page.reload();
    await see("A grant lasts", card("Policy"));
    assert.equal(await heading.count(), 1);
    assert.equal(await page.locator("main img").count(), 0);
  });
}

test("keys are replaced on purpose only, and a group is rekeyed and deleted", async () => {
  await visit("subscribers");
  await press(button("Add subscriber"));
  for (const [name, text] of Object.entries({ IMSI: imsi(20), K: OPC, "Operator key": K }))
    await type(field(name), text);
  await page.keyboard.press("Enter");
  await see("is a subscriber already");
  await visit(`subscriber?imsi=${imsi(20)}`);
  await press(button("Replace keys"));
  for (const [name, text] of Object.entries({ K: OPC, "Operator key": K, AMF: "9001" })) await type(field(name), text);
  await confirm("Replace keys");
  await see("9001", card("Card"));

  await visit("group?name=meters");
  const { version } = await home.api("GET", "/groups/meters");
  await press(button("Rekey"));
  await confirm("Rekey");
  assert.equal((await home.api("GET", "/groups/meters")).version, version + 1);
  await press(button("Delete"));
  await confirm("Delete");
  assert.equal((await home.api("GET", "/groups/meters")).error.code, "unknown-group");
});

test("a token that home stops accepting leads to signing in, and back to the same page", async () => {
  await visit("changes");
  await page.evaluate(() => sessionStorage.setItem("muster-token", "a-token-that-was-replaced"));
  await see("Home no longer accepts your token");
  await signIn(page);
  await page.getByRole("heading", { name: "Changes" }).waitFor();
});

test("in the demo, a group shows for how long its site could go on without home", async (t) => {
  const { child, output, done } = spawnMuster(["demo", "--every", "2"]);
  t.after(() => child.kill() && done);
  await eventually(() => / up +40\/40/.test(output.stdout));
  const [, url, token] = /Console +(\S+)\s+Token +(\S+)/.exec(output.stdout);
  const { page } = await openConsole(browser, url);
  await signIn(page, token);
  await press(page.getByRole("link", { name: "Groups" }));
  await press(page.getByRole("link", { name: "trackers" }));
  const site = page.getByRole("region", { name: "How long each site" }).getByRole("listitem");
  await see("20 of 20 members", site);
  assert.match(await site.innerText(), /^edge.*Connected\s+23 h 5\d min.*attaches a device/s);
  await assertAccessible(page);
  await page.close();
});

test("a hidden tab asks nothing, and catches up when it is shown", async () => {
  await visit("");
  await see("Attaches");
  const hide = (value) => {
    Object.defineProperty(document, "hidden", { value, configurable: true });
    document.dispatchEvent(new Event("visibilitychange"));
  };
  await loaded(page);
  await page.evaluate(hide, true);
  await assert.rejects(page.waitForRequest("**/v1/**", { timeout: 3000 }), /Timeout/);
  await Promise.all([page.waitForRequest("**/v1/totals"), page.evaluate(hide, false)]);
});

test("the read-only token sees every page and no control, on a phone in the dark", async () => {
  const { page } = await openConsole(browser, home.url, { viewport: { width: 360, height: 740 }, colorScheme: "dark" });
  await signIn(page, READ_TOKEN);
  await see("Read-only", page);
  for (const hash of [
    "subscribers",
    `subscriber?imsi=${imsi(7)}`,
    "import",
    "groups",
    "group?name=pumps",
    "changes",
    "",
  ]) {
    const title = await page.title();
    await page.goto(`${home.url}#/${hash}`);
    await eventually(async () => (await page.title()) !== title);
    await assertAccessible(page);
    assert.deepEqual(await page.getByRole("button").allInnerTexts(), ["Sign out"]);
    assert.equal(await page.locator("[type=checkbox], [type=file]").count(), 0);
  }
  await page.close();
});

test("the page says when home is gone, and when it has no token", async (t) => {
  await home.stop();
  await see("Home does not answer");
  const closed = await startEmptyHome({});
  t.after(() => closed.stop());
  const other = await openConsole(browser, closed.url);
  await signIn(other.page);
  await see("Home has no token", other.page);
});
