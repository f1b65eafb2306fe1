import assert from "node:assert/strict";
import { test } from "node:test";
import { muster } from "../support/cli.ts";

const ROUTE = ["00102", "00102/2", "00103", "00102/2", "00102"];
const handover = (flags) => muster(`run --scenario handover --devices 30 ${flags}`.split(" "));

test("lease2-aka gets every device in at every stop without home, also with clocks at 1970", async () => {
  const sent = [];
  for (const clocks of ["", " --lost-clocks"]) {
    const { status, stdout, stderr } = await handover(`--group-size 20 --protocol lease2-aka --json${clocks}`);
    assert.equal(status, 0, stderr);
    const [{ stops, device }] = JSON.parse(stdout);
    assert.deepEqual(
      stops,
      ROUTE.map((node) => ({ node, authenticated: 30, failed: 0, homeRequests: 0 })),
    );
    sent.push(device.messages.sent);
  }
  // Without the time, a device learns the epoch from the first of the five nodes, by one more request.
  assert.deepEqual(sent, [2, 2.2]);
});

test("the table shows each stop, and that the standard asks home in vain", async () => {
  const { status, stdout } = await handover("--protocol eps-aka,eps-aka-edge,lease2-aka");
  assert.equal(status, 1);
  assert.match(stdout, /eps-aka\W+3\W+00103\W+0 of 30\W+30\W/);
  assert.match(stdout, /eps-aka-edge\W+1\W+00102\W+30 of 30/);
  assert.match(stdout, /lease2-aka\W+4\W+00102\/2\W+30 of 30\W+0\W/);
});

test("a wrong node, or warming over sockets, is refused", async () => {
  for (const [flags, cause] of [
    ["--simulate --networks 00102/0", /from 1 to/],
    ["--simulate --networks 00102/1/2", /PLMN\/TAC/],
    ["--warm", /need --simulate/],
  ]) {
    const { status, stderr } = await muster(["run", ...flags.split(" ")]);
    assert.equal(status, 2);
    assert.match(stderr, cause);
  }
});
