import { MusterError } from "../../core/errors.ts";
import { requireLength, uintBytes } from "../../crypto/bytes.ts";
import type { UsimAnswer } from "../../crypto/usim.ts";
import { type Card, command, exchange, INS, type Reply, requireTimeout, SW, swText } from "./apdu.ts";
import {
  AKA_CONTEXT,
  decodeAnswer,
  decodeImsiFile,
  encodePin,
  FILE,
  find,
  lv,
  PIN1,
  pinReference,
  TAG,
  USIM_AID,
} from "./formats.ts";
import { PinGuard } from "./pin.ts";

export type { Card };

export interface UsimOptions {
  /** Sent only if the card asks for it. */
  pin?: string | undefined;
  /** How long the card may take over one command. 15,000 by default. */
  timeoutMs?: number | undefined;
}

/** The USIM application of a card. */
export interface UsimCard {
  readonly imsi: string;
  authenticate(rand: Buffer, autn: Buffer): Promise<UsimAnswer>;
}

/** What all who open the same card share. A card has one current file, so they take turns. */
interface Shared {
  turn: Promise<unknown>;
  guard: PinGuard;
}

const shared = new WeakMap<Card, Shared>();
/** The standard has 6982 for a missing PIN. Onomondo's card says 6900. */
const LOCKED: number[] = [SW.pinNeeded, SW.pinBlocked, SW.notAllowed];
const MAX_RECORDS = 254;
/** SELECT's P1, and the P2 that asks for the file's control parameters. */
const BY_ID = 0x00;
const BY_NAME = 0x04;
const WITH_FCP = 0x04;
/** READ RECORD's P2. */
const ABSOLUTE = 0x04;

const refused = (what: string, sw: number): MusterError =>
  new MusterError("unsupported-card", `The SIM card refused ${what} with status ${swText(sw)}`);

/** Finds the card's USIM application, unlocks it if it must, and reads the IMSI. */
export async function openUsim(card: Card, options: UsimOptions = {}): Promise<UsimCard> {
  if (typeof card?.transmit !== "function") {
    throw new MusterError("invalid-argument", "A card is an object with a method transmit(apdu)");
  }
  const session = new Session(card, options);
  const imsi = await session.inTurn(() => session.open());
  return { imsi, authenticate: (rand, autn) => session.inTurn(() => session.authenticate(rand, autn)) };
}

class Session {
  readonly #shared: Shared;
  readonly #pin: Buffer | undefined;
  readonly #send: (apdu: Buffer) => Promise<Reply>;
  #known: { iccid: string | undefined; imsi: string } | undefined;
  /** False after a failure, which leaves the card in a state that we do not know. */
  #selected = false;
  #pinReference = PIN1;

  constructor(card: Card, { pin, timeoutMs = 15_000 }: UsimOptions) {
    requireTimeout(timeoutMs);
    this.#pin = pin === undefined ? undefined : encodePin(pin);
    this.#send = (apdu: Buffer): Promise<Reply> => exchange(card, apdu, timeoutMs);
    this.#shared = shared.get(card) ?? { turn: Promise.resolve(), guard: new PinGuard() };
    shared.set(card, this.#shared);
  }

  inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#shared.turn.then(work);
    this.#shared.turn = result.then(
      () => {},
      () => {
        this.#selected = false;
      },
    );
    return result;
  }

  async open(): Promise<string> {
    const changed = (): Error => new MusterError("no-card", "The SIM card was replaced by another");
    await this.#selectRoot();
    // The serial number needs no PIN, so one card's PIN is never tried on another.
    const serial = await this.#read(FILE.iccid, 10);
    const iccid = serial.sw === SW.ok ? serial.data.toString("hex") : undefined;
    if (this.#known && this.#known.iccid !== iccid) throw changed();

    this.#pinReference = pinReference(await this.#selectUsim());
    const file = await this.#unlocking(() => this.#read(FILE.imsi, 9));
    if (file.sw !== SW.ok) throw refused("to give its IMSI", file.sw);
    const imsi = decodeImsiFile(file.data);
    if (this.#known && this.#known.imsi !== imsi) throw changed();
    this.#known = { iccid, imsi };
    this.#selected = true;
    return imsi;
  }

  async authenticate(rand: Buffer, autn: Buffer): Promise<UsimAnswer> {
    requireLength("RAND", rand, 16);
    requireLength("AUTN", autn, 16);
    const apdu = command(INS.authenticate, 0, AKA_CONTEXT, Buffer.concat([lv(rand), lv(autn)]));
    let reply = this.#selected ? await this.#send(apdu) : undefined;
    if (reply?.sw !== SW.ok && reply?.sw !== SW.macFailure) {
      // A card that was reset has forgotten its application and its PIN. Makers differ in how it says so.
      await this.open();
      reply = await this.#unlocking(() => this.#send(apdu));
    }
    if (reply.sw === SW.macFailure) return { result: "mac-failure" };
    if (reply.sw !== SW.ok) throw refused("AUTHENTICATE", reply.sw);
    return decodeAnswer(reply.data);
  }

  /** Does `work`, and once more after the PIN if the card wants that first. */
  async #unlocking(work: () => Promise<Reply>): Promise<Reply> {
    const reply = await work();
    if (!LOCKED.includes(reply.sw)) return reply;
    await this.#shared.guard.unlock(this.#send, this.#pinReference, this.#pin);
    return work();
  }

  #select(id: number): Promise<Reply> {
    return this.#send(command(INS.select, BY_ID, WITH_FCP, uintBytes("A file identifier", id, 2)));
  }

  async #read(id: number, length: number): Promise<Reply> {
    const selected = await this.#select(id);
    return selected.sw === SW.ok ? this.#send(command(INS.readBinary, 0, 0, length)) : selected;
  }

  async #selectRoot(): Promise<void> {
    const { sw } = await this.#select(FILE.mf);
    if (sw === SW.unknownClass || sw === SW.unknownInstruction) {
      throw new MusterError("unsupported-card", "The card has no USIM application: it is a 2G SIM, or no SIM at all");
    }
    // Any other refusal may be a modem that hides the root. The search for the application decides.
  }

  /** Gives the application's control parameters. */
  async #selectUsim(): Promise<Buffer> {
    // A card that lists none may still select one by the start of its name.
    const listed = await this.#listedUsims();
    let sw = 0;
    for (const aid of listed.length > 0 ? listed : [USIM_AID]) {
      const reply = await this.#send(command(INS.select, BY_NAME, WITH_FCP, aid));
      if (reply.sw === SW.ok) return reply.data;
      sw = reply.sw;
    }
    if (listed.length > 0) throw refused("to select its USIM application", sw);
    throw new MusterError("unsupported-card", `The card has no USIM application (status ${swText(sw)})`);
  }

  async #listedUsims(): Promise<Buffer[]> {
    const dir = await this.#select(FILE.dir);
    if (dir.sw !== SW.ok) return [];
    const [, , , length = 0, count = MAX_RECORDS] = find(dir.data, TAG.fcp, TAG.descriptor) ?? [];
    const aids: Buffer[] = [];
    for (let record = 1; record <= count; record++) {
      const { data, sw } = await this.#send(command(INS.readRecord, record, ABSOLUTE, length));
      if (sw !== SW.ok) break;
      const aid = find(data, TAG.application, TAG.aid);
      if (aid && aid.length <= 16 && aid.subarray(0, USIM_AID.length).equals(USIM_AID)) aids.push(aid);
    }
    return aids;
  }
}
