import assert from "node:assert/strict";
import { Duplex } from "node:stream";
import { test } from "node:test";
import fc from "fast-check";
import { makeQuintet } from "../../src/crypto/vector.ts";
import { openUsim } from "../../src/device/card/usim-card.ts";
import { modemCard, softwareCard } from "../../src/device/index.ts";

const imsi = "001010000000007";
const key = { algorithm: "milenage", k: Buffer.alloc(16, 1), opc: Buffer.alloc(16, 2) };
const apdu = Buffer.from("00b0000001", "hex");
const csim = (hex) => `\r\n+CSIM: ${hex.length},"${hex}"\r\n\r\nOK\r\n`;
const PROBED = "\r\n+CMEE: 1\r\n\r\nOK\r\n";

/** A serial port whose modem answers each command with what `answer` gives, in chunks of `size`. */
function port(answer, size = 1000) {
  const stream = new Duplex({
    read() {},
    write(chunk, _, done) {
      done();
      Promise.resolve(answer(String(chunk))).then((text = "") => {
        for (let at = 0; at < text.length; at += size) stream.push(text.slice(at, at + size));
      });
    },
  });
  return stream;
}

const scripted = (...answers) =>
  modemCard(
    port(() => answers.shift()),
    { timeoutMs: 30 },
  );

test("a USIM works through a modem, whatever its echo, chunks and unsolicited lines", async () => {
  const noise = fc.constantFrom("", "\r\nRING\r\n", '\r\n+CEREG: 1,"00C3"\r\n', `\r\n${"x".repeat(3000)}\r\n`);
  await fc.assert(
    fc.asyncProperty(
      fc.boolean(),
      fc.integer({ min: 1, max: 90 }),
      noise,
      noise,
      async (echo, size, before, within) => {
        const card = softwareCard({ imsi, key, pin: "4711" });
        const stream = port(async (command) => {
          const [, length, hex] = /^AT\+CSIM=(\d+),"([0-9A-F]+)"\r$/.exec(command);
          assert.equal(Number(length), hex.length);
          const reply = (await card.transmit(Buffer.from(hex, "hex"))).toString("hex");
          return (echo ? command : "") + before + csim(reply).replace("\r\nOK", `${within}\r\nOK`);
        }, size);
        const usim = await openUsim(modemCard(stream), { pin: "4711" });
        const { rand, autn, xres, ck, ik } = makeQuintet(key, Buffer.alloc(16, 3), 64, 0x8000);
        assert.deepEqual(await usim.authenticate(rand, autn), { result: "ok", res: xres, ck, ik });
      },
    ),
    { seed: 13, numRuns: 30 },
  );
});

test("commands go one at a time", async () => {
  let open = 0;
  const card = modemCard(
    port(async () => {
      const reply = csim(`900${open++}`);
      await new Promise(setImmediate);
      open--;
      return reply;
    }),
  );
  const replies = await Promise.all([card.transmit(apdu), card.transmit(apdu), card.transmit(apdu)]);
  assert.equal(Buffer.concat(replies).toString("hex"), "900090009000");
});

test("a modem's refusals name their cause, and leave it usable", async () => {
  for (const [answer, code, message] of [
    ["+CME ERROR: 10", "no-card", /not inserted/],
    ["+CME ERROR: SIM PUK required", "card-locked", /PUK/],
    ["+CME ERROR: 4", "unsupported-card", /not supported/],
    ["+CME ERROR: bad 002000010834373131FFFFFFFF", "no-card", /bad …$/],
    ["ERROR", "no-card", /missing/],
    ["OK", "malformed", /malformed/],
    ['+CSIM: 8,"9000"\r\nOK', "malformed", /malformed$/],
    ['+CSIM: 4,"90zz"\r\nOK', "malformed", /malformed$/],
  ]) {
    const card = scripted(`\r\n${answer}\r\n`, csim("9000"));
    await assert.rejects(card.transmit(apdu), { code, message });
    assert.equal((await card.transmit(apdu)).toString("hex"), "9000");
  }
});

test("an answer that comes late, or never, is not taken for the next one's", async () => {
  const [late, right] = [csim("AA9000"), csim("BB9000")];
  for (const [timeouts, ...answers] of [
    [1, "", late + PROBED, right],
    [1, "", PROBED, right],
    [1, late.slice(0, 14), late.slice(14) + PROBED, right],
    [1, "", `${late}\r\nERROR\r\n`, right],
    [2, "", "", late + PROBED, PROBED + right],
    [3, "", "", "", PROBED, right],
  ]) {
    const card = scripted(...answers);
    for (let i = 0; i < timeouts; i++) await assert.rejects(card.transmit(apdu), { code: "timeout" });
    assert.equal((await card.transmit(apdu)).toString("hex"), "bb9000");
  }
});

test("a port that fails ends the waiting command and refuses the next", async () => {
  const stream = port(() => void stream.destroy(new Error("unplugged")));
  const card = modemCard(stream);
  await assert.rejects(card.transmit(apdu), { code: "closed", message: /unplugged/ });
  await assert.rejects(card.transmit(apdu), { code: "closed" });
});

test("close gives the stream back", async () => {
  const stream = port(() => csim("9000"));
  const card = modemCard(stream);
  card.close();
  await assert.rejects(card.transmit(apdu), { code: "closed" });
  assert.deepEqual([stream.listenerCount("data"), stream.writable], [0, true]);
});
