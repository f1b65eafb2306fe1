// "The card" in docs/spec/enrolment.md. `transmit` takes a command, and returns the reply with its status.
import { hex, join, startsWith } from "./crypto.js";

const USIM = hex("a0000000871002");
const MAX_ROUNDS = 16;
const EMPTY = Buffer.alloc(0);

/** Selects the USIM and reads its IMSI. */
export async function openCard(transmit, pin) {
  const card = { transmit, pin };
  card.imsi = await selectUsim(card);
  return card;
}

/** Returns `auts`, or CK ‖ IK as `keys`. */
export async function authenticate(card, rand, autn) {
  const apdu = join(hex("008800812210"), rand, [16], autn);
  let reply = await command(card, apdu);
  if (!reply.ok && reply.status !== "9862") {
    if ((await selectUsim(card)) !== card.imsi) throw new Error("the card has been changed");
    reply = await command(card, apdu);
  }
  if (reply.status === "9862") throw new Error("the card is foreign to this home");
  const data = dataOf(reply, "authenticate");
  if (startsWith(data, hex("dc0e")) && data.length >= 16) return { auts: data.subarray(2, 16) };
  const rest = data.subarray(2 + data[1]);
  if (data[0] !== 0xdb || rest.length < 34 || rest[0] !== 16 || rest[17] !== 16) {
    throw new Error("the card's reply to AUTHENTICATE is malformed");
  }
  const keys = join(rest.subarray(1, 17), rest.subarray(18, 34));
  data.fill(0);
  return { keys };
}

async function command(card, apdu) {
  let data = EMPTY;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const reply = await card.transmit(apdu);
    if (reply.length < 2) throw new Error("the card does not answer");
    const [sw1, sw2] = reply.subarray(-2);
    const status = reply.subarray(-2).toString("hex");
    data = join(data, reply.subarray(0, -2));
    if (sw1 === 0x61) apdu = join(hex("00c00000"), [sw2]);
    else if (sw1 === 0x6c && apdu.length === 5 && apdu[1] !== 0x20) apdu = join(apdu.subarray(0, 4), [sw2]);
    else return { data, status, ok: status === "9000" || sw1 === 0x91 };
  }
  throw new Error("the card's reply does not end");
}

function dataOf(reply, doing) {
  if (!reply.ok) throw new Error(`the card cannot ${doing}: status ${reply.status}`);
  return reply.data;
}

/** The value under a path of nested tags, or nothing. */
function find(octets, tag, ...inner) {
  for (let at = 0; at + 2 <= octets.length; ) {
    const start = at + (octets[at + 1] === 0x81 ? 3 : 2);
    const end = start + octets[start - 1];
    if (octets[at] === tag)
      return inner.length ? find(octets.subarray(start, end), ...inner) : octets.subarray(start, end);
    at = end;
  }
  return EMPTY;
}

const selectFile = (card, id) => command(card, hex(`00a4000402${id}`));

async function findAid(card) {
  const [, , , length, count = 0] = find((await selectFile(card, "2f00")).data, 0x62, 0x82);
  for (let n = 1; n <= count; n++) {
    const aid = find((await command(card, join([0x00, 0xb2, n, 0x04, length]))).data, 0x61, 0x4f);
    if (startsWith(aid, USIM)) return aid;
  }
  return USIM;
}

async function selectUsim(card) {
  dataOf(await selectFile(card, "3f00"), "select a USIM");
  const aid = await findAid(card);
  const usim = dataOf(await command(card, join(hex("00a40404"), [aid.length], aid)), "select a USIM");

  const readImsi = async () => {
    dataOf(await selectFile(card, "6f07"), "select its IMSI");
    return command(card, hex("00b0000009"));
  };
  let reply = await readImsi();
  if (reply.status === "6982" || reply.status === "6900") {
    await verifyPin(card, find(usim, 0x62, 0xc6, 0x83)[0] ?? 0x01);
    reply = await readImsi();
  }
  const file = dataOf(reply, "read its IMSI");
  const halves = file
    .subarray(1, 1 + file[0])
    .toString("hex")
    .replace(/(.)(.)/g, "$2$1");
  const imsi = /^.(\d{6,15})f*$/.exec(halves)?.[1];
  if (!imsi) throw new Error("the card has no IMSI");
  return imsi;
}

async function verifyPin(card, reference) {
  const verify = (...rest) => command(card, join([0x00, 0x20, 0x00, reference], ...rest));
  const { status } = await verify([0]);
  if (status === "6983" || status === "63c0") throw new Error("the card's PIN is blocked");
  if (!/^\d{4,8}$/.test(card.pin ?? "")) throw new Error("the card is locked: it needs its PIN, of 4 to 8 digits");
  // A device that restarts forgets that its PIN was wrong, and would go on until the card blocks.
  if (status === "63c1") throw new Error("the card's PIN has one try left, which this device will not spend");
  if ((await verify([8], Buffer.from(card.pin.padEnd(8, "\xff"), "latin1"))).ok) return;
  card.pin = undefined;
  throw new Error("the card's PIN is wrong");
}
