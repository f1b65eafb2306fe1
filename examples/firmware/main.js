// A lease2-aka device that needs nothing but Node, written from docs/wire.md and docs/spec/ as a model for firmware.
import { existsSync, readFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { openBoard, openReader } from "./board.js";
import { openCard } from "./card.js";
import { attach } from "./connect.js";
import { blankCredentials, parseCredentials } from "./credentials.js";
import { hex } from "./crypto.js";
import { dataPdu, detachPdu, receivePdu, startSession } from "./session.js";

const USAGE = `usage: node main.js --credentials FILE [options]
  --credentials FILE   one line of "muster groups credentials"; it is rewritten
  --serving HOST:PORT  default 127.0.0.1:4729
  --lai HEX            the cell, default 00f1100001
  --send TEXT          send this once attached; may be repeated
  --listen SECONDS     print what arrives for this long before leaving, default 0
  --lost-clock         start the clock at 1970
  --card               use a SIM card: print "card HEX" for each command, and read its reply in hex.
                       FILE is made if it is missing. The PIN is in CARD_PIN
  --home-key KEY       conceal the IMSI under what "muster keys public" prints`;

/** Prints what arrives. Returns the network's detach, or null when the time is up. */
async function listen(board, session, until) {
  for (let pdu = await board.receive(until); pdu; pdu = await board.receive(until)) {
    const event = receivePdu(session, pdu);
    if (event?.data) console.log(`received ${JSON.stringify(event.data.toString())}`);
    else if (event) return event;
  }
  return null;
}

async function run(board, credentials, card, texts, seconds) {
  for (;;) {
    const session = startSession(await attach(board, credentials, card));
    console.log("attached");
    for (const text of texts.splice(0)) await board.send(dataPdu(session, Buffer.from(text)));
    const detach = await listen(board, session, board.millis() + seconds * 1000);
    await board.send(detach ? detach.reply : detachPdu(session, credentials.imsi));
    console.log(detach ? "detached by the network" : "left");
    if (!detach?.again) return;
  }
}

async function main() {
  const { values } = parseArgs({
    options: {
      credentials: { type: "string" },
      serving: { type: "string", default: "127.0.0.1:4729" },
      lai: { type: "string", default: "00f1100001" },
      send: { type: "string", multiple: true, default: [] },
      listen: { type: "string", default: "0" },
      "lost-clock": { type: "boolean" },
      card: { type: "boolean" },
      "home-key": { type: "string" },
    },
  });
  const [, host, port] = /^\[?(.+?)\]?:(\d+)$/.exec(values.serving) ?? [];
  const valid = values.credentials && host && /^[\da-f]{10}$/i.test(values.lai) && /^\d{1,6}$/.test(values.listen);
  if (!valid) throw new Error(USAGE);

  const card = values.card && (await openCard(openReader(), process.env.CARD_PIN));
  const blank = card && !existsSync(values.credentials);
  const credentials = blank ? blankCredentials(card.imsi) : parseCredentials(readFileSync(values.credentials, "utf8"));
  if (values["home-key"] !== undefined) credentials.homeKey = values["home-key"];
  const clock = () => Math.floor(values["lost-clock"] ? process.uptime() : Date.now() / 1000);
  const board = await openBoard({ host, port: Number(port), lai: hex(values.lai), file: values.credentials, clock });
  await run(board, credentials, card, values.send, Number(values.listen)).finally(board.close);
}

main()
  .catch((error) => {
    console.error(error.message);
    process.exitCode = 1;
  })
  .finally(() => process.stdin.destroy());
