import { hasCode, MusterError, messageOf } from "../../core/errors.ts";

/** A SIM card behind a reader or a modem. The result ends with the status word. */
export interface Card {
  transmit(apdu: Buffer): Promise<Buffer>;
}

/** ETSI TS 102 221, clause 10.1.2. */
export const INS = {
  verify: 0x20,
  authenticate: 0x88,
  select: 0xa4,
  readBinary: 0xb0,
  readRecord: 0xb2,
  getResponse: 0xc0,
} as const;

/** ETSI TS 102 221, clause 10.2.1. */
export const SW = {
  ok: 0x9000,
  macFailure: 0x9862,
  moreData: 0x6100,
  triesLeft: 0x63c0,
  wrongLength: 0x6700,
  notAllowed: 0x6900,
  pinNeeded: 0x6982,
  pinBlocked: 0x6983,
  conditionsNotMet: 0x6985,
  noFileSelected: 0x6986,
  fileNotFound: 0x6a82,
  recordNotFound: 0x6a83,
  wrongParameters: 0x6a86,
  otherLength: 0x6c00,
  unknownInstruction: 0x6d00,
  unknownClass: 0x6e00,
} as const;

export interface Reply {
  data: Buffer;
  sw: number;
}

/** No reply that Muster asks for is longer than 256 bytes, which a card may hand over in small parts. */
const MAX_ROUNDS = 64;

export const swText = (sw: number): string => sw.toString(16).toUpperCase().padStart(4, "0");

export function requireTimeout(ms: number): void {
  if (!(ms > 0 && ms < 2 ** 31))
    throw new MusterError("invalid-argument", "timeoutMs must be a positive number of milliseconds");
}

/** A command as T=0 has it: with data to send, or with the length that is expected back. */
export function command(ins: number, p1: number, p2: number, body: Buffer | number): Buffer {
  if (typeof body === "number") return Buffer.from([0, ins, p1, p2, body & 0xff]);
  return Buffer.concat([Buffer.from([0, ins, p1, p2, body.length]), body]);
}

/** Sends one command and collects its whole reply (ETSI TS 102 221, clause 7.3.1). */
export async function exchange(card: Card, first: Buffer, timeoutMs: number): Promise<Reply> {
  const secret = first[1] === INS.verify || first[1] === INS.authenticate;
  const parts: Buffer[] = [];
  let apdu = first;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const { data, sw } = await transmit(card, apdu, timeoutMs, secret);
    const sw1 = sw & 0xff00;
    // Only a command that asks for data is sent again, so a PIN never is.
    if (sw1 === SW.otherLength && apdu.length === 5 && apdu[1] !== INS.verify) {
      apdu = Buffer.from([...apdu.subarray(0, 4), sw & 0xff]);
      continue;
    }
    parts.push(data);
    // 91xx is success from a card whose toolkit has a command waiting, which is the modem's business.
    if (sw1 !== SW.moreData) return { data: Buffer.concat(parts), sw: sw1 === 0x9100 ? SW.ok : sw };
    apdu = command(INS.getResponse, 0, 0, sw & 0xff);
  }
  throw new MusterError("malformed", `The SIM card had not finished its reply after ${MAX_ROUNDS} commands`);
}

async function transmit(card: Card, apdu: Buffer, timeoutMs: number, secret: boolean): Promise<Reply> {
  let timer: NodeJS.Timeout | undefined;
  const silence = new Promise<never>((_, reject) => {
    const late = (): void => reject(new MusterError("timeout", `The SIM card did not answer within ${timeoutMs} ms`));
    timer = setTimeout(late, timeoutMs);
  });
  let reply: unknown;
  try {
    reply = await Promise.race([card.transmit(apdu), silence]);
  } catch (error) {
    if (hasCode(error, "timeout", "no-card", "card-locked", "unsupported-card", "malformed", "closed")) throw error;
    // A driver's error may quote the bytes that passed, and those may be a PIN or keys.
    const detail = secret ? "" : `: ${messageOf(error)}`;
    throw new MusterError("no-card", `The SIM card is missing or cannot be reached${detail}`);
  } finally {
    clearTimeout(timer);
  }
  if (!(reply instanceof Uint8Array)) {
    throw new MusterError("invalid-argument", "The card's transmit must give a Buffer that ends with the status word");
  }
  if (reply.length < 2) throw new MusterError("no-card", "The SIM card is missing or mute: it gave no status word");
  const bytes = Buffer.from(reply);
  return { data: bytes.subarray(0, -2), sw: bytes.readUInt16BE(bytes.length - 2) };
}
