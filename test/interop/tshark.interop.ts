import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { test } from "node:test";
import { muster, tempFolder } from "../support/cli.ts";

test("tshark reads an eps-aka run with nothing malformed, and counts what Muster counts", async () => {
  const pcap = join(tempFolder(), "run.pcap");
  const { stdout } = await muster([
    ..."run --protocol eps-aka --devices 200 --rounds 2 --json --pcap".split(" "),
    pcap,
  ]);
  const [result] = JSON.parse(stdout);
  const read = (filter, field) =>
    execFileSync("tshark", ["-r", pcap, "-Y", filter, "-T", "fields", "-e", field], { encoding: "utf8", stdio: "pipe" })
      .split("\n")
      .filter(Boolean);
  // The node's session reports are Muster's own, and tshark knows them only with the dictionary of `muster wireshark`.
  const warned = "_ws.expert.severity >= warning and not diameter.cmd.code == 16777214";
  assert.deepEqual(read(`_ws.malformed or (${warned})`, "_ws.col.Info"), []);
  assert.equal(read("diameter.cmd.code == 318 and diameter.answer_to", "frame.number").length, result.homeRequests);
  assert.equal(
    read("diameter", "diameter.length").reduce((sum, length) => sum + Number(length), 0),
    result.homeBytes,
  );
  assert.equal(read("gsmtap", "frame.number").length, result.radioMessages);
  assert.equal(
    read("nas_eps.security_header_type == 0 and not nas_eps.seq_no", "frame.number").length,
    result.aka.messages,
  );
});
