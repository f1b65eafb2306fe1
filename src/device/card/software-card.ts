import { MusterError } from "../../core/errors.ts";
import { keyFault, type SubscriberKey } from "../../crypto/algorithm.ts";
import { equal, xor } from "../../crypto/bytes.ts";
import { type SqnArray, Usim } from "../../crypto/usim.ts";
import { encodeTbcd } from "../../wire/identity.ts";
import { type Card, INS, SW } from "./apdu.ts";
import { AKA_CONTEXT, encodeAnswer, encodeImsiFile, encodePin, FILE, PIN1, TAG, tlv, USIM_AID } from "./formats.ts";

export interface SoftwareCardOptions {
  imsi: string;
  key: SubscriberKey;
  /** The sequence numbers that the card has accepted. It updates the array, which its owner may keep. */
  sqnArray?: SqnArray | undefined;
  /** With one, the card starts locked, and three wrong tries block it. */
  pin?: string | undefined;
}

export interface SoftwareCard extends Card {
  /** As a power cut does: the card forgets what was selected and that it was unlocked. */
  reset(): void;
}

type Directory = "mf" | "usim" | "isim";
type File = { bytes: Buffer; guarded?: boolean } | { records: Buffer[] };

const hex = (text: string): Buffer => Buffer.from(text, "hex");
const word = (value: number): Buffer => Buffer.of(value >> 8, value & 0xff);

const PIN_TRIES = 3;
const RECORD_BYTES = 32;
/** The ISIM comes first, as it may on a real card. */
const APPLICATIONS: [Directory, Buffer][] = [
  ["isim", hex("a0000000871004ffffffff8907090000")],
  ["usim", Buffer.concat([USIM_AID, hex("ffffffff8907090000")])],
];
const DIR_RECORDS = APPLICATIONS.map(([name, aid]) => {
  const record = Buffer.alloc(RECORD_BYTES, 0xff);
  tlv(TAG.application, tlv(TAG.aid, aid), tlv(0x50, Buffer.from(name.toUpperCase()))).copy(record);
  return record;
});

/** A UICC that speaks T=0, for tests and the lab. It has the files and commands that authentication needs. */
export function softwareCard(options: SoftwareCardOptions): SoftwareCard {
  const uicc = new Uicc(options);
  return { transmit: async (apdu) => uicc.answer(apdu), reset: () => uicc.reset() };
}

class Uicc {
  readonly #usim: Usim;
  readonly #pin: Buffer | undefined;
  readonly #files: Record<Directory, Record<number, File>>;
  #tries = PIN_TRIES;
  #verified = false;
  #directory: Directory = "mf";
  #file: File | undefined;
  /** What GET RESPONSE will give, if it is the next command. */
  #waiting: Buffer | undefined;

  constructor({ imsi, key, sqnArray = [], pin }: SoftwareCardOptions) {
    const fault = keyFault(key);
    if (fault) throw new MusterError("invalid-argument", `The card's key is unusable: ${fault}`);
    this.#usim = new Usim(key, sqnArray);
    this.#pin = pin === undefined ? undefined : encodePin(pin);
    this.#files = {
      usim: { [FILE.imsi]: { bytes: encodeImsiFile(imsi), guarded: true } },
      isim: {},
      mf: { [FILE.dir]: { records: DIR_RECORDS }, [FILE.iccid]: { bytes: encodeTbcd(`89${imsi.padStart(17, "0")}`) } },
    };
  }

  reset(): void {
    this.#verified = false;
    this.#directory = "mf";
    this.#file = undefined;
    this.#waiting = undefined;
  }

  answer(apdu: Buffer): Buffer {
    const waiting = this.#waiting;
    this.#waiting = undefined;
    const [cla, ins, p1 = 0, p2 = 0, p3 = 0] = apdu;
    const data = apdu.subarray(5, 5 + p3);
    // A reader drops the Le that may follow the data.
    if (apdu.length < 4 || (apdu.length > 5 && (data.length < p3 || apdu.length > 6 + p3))) return word(SW.wrongLength);
    if (cla !== 0) return word(SW.unknownClass);
    switch (ins) {
      case INS.select:
        return this.#select(p1, p2, data);
      case INS.readBinary:
        return this.#readBinary((p1 << 8) | p2, p3 || 256);
      case INS.readRecord:
        return this.#readRecord(p1, p2, p3 || 256);
      case INS.verify:
        return word(p1 === 0 && p2 === PIN1 ? this.#verify(data) : SW.wrongParameters);
      case INS.authenticate:
        return p1 === 0 && p2 === AKA_CONTEXT ? this.#authenticate(data) : word(SW.wrongParameters);
      case INS.getResponse:
        return waiting ? this.#getResponse(waiting, p3 || 256) : word(SW.conditionsNotMet);
      default:
        return word(SW.unknownInstruction);
    }
  }

  get #locked(): boolean {
    return this.#pin !== undefined && !this.#verified;
  }

  #offer(data: Buffer): Buffer {
    if (data.length === 0) return word(SW.ok);
    this.#waiting = data;
    return word(SW.moreData | data.length);
  }

  #getResponse(waiting: Buffer, length: number): Buffer {
    if (length <= waiting.length)
      return Buffer.concat([waiting.subarray(0, length), this.#offer(waiting.subarray(length))]);
    this.#waiting = waiting;
    return word(SW.otherLength | waiting.length);
  }

  #select(p1: number, p2: number, name: Buffer): Buffer {
    if ((p1 !== 0 && p1 !== 4) || (p2 !== 0x04 && p2 !== 0x0c)) return word(SW.wrongParameters);
    if (p1 === 0 ? name.length !== 2 : name.length === 0) return word(SW.wrongLength);
    const fcp = p1 === 0 ? this.#selectById(name) : this.#selectByName(name);
    if (!fcp) return word(SW.fileNotFound);
    return p2 === 0x04 ? this.#offer(tlv(TAG.fcp, ...fcp)) : word(SW.ok);
  }

  #selectByName(name: Buffer): Buffer[] | undefined {
    const found = APPLICATIONS.find(([, aid]) => aid.subarray(0, name.length).equals(name));
    return found && this.#enter(found[0], tlv(0x84, found[1]));
  }

  #selectById(id: Buffer): Buffer[] | undefined {
    if (id.readUInt16BE() === FILE.mf) return this.#enter("mf", tlv(0x83, id));
    const file = this.#files[this.#directory][id.readUInt16BE()];
    if (!file) return undefined;
    this.#file = file;
    if ("bytes" in file)
      return [tlv(TAG.descriptor, hex("4121")), tlv(0x83, id), tlv(TAG.size, word(file.bytes.length))];
    const count = file.records.length;
    const descriptor = tlv(TAG.descriptor, hex("4221"), word(RECORD_BYTES), Buffer.of(count));
    return [descriptor, tlv(0x83, id), tlv(TAG.size, word(RECORD_BYTES * count))];
  }

  #enter(directory: Directory, name: Buffer): Buffer[] {
    this.#directory = directory;
    this.#file = undefined;
    const pins = tlv(TAG.pins, tlv(0x90, Buffer.of(this.#pin ? 0x80 : 0)), tlv(0x83, Buffer.of(PIN1)));
    return [tlv(TAG.descriptor, hex("7821")), name, pins];
  }

  #readBinary(offset: number, length: number): Buffer {
    const file = this.#file;
    if (!file || !("bytes" in file)) return word(SW.noFileSelected);
    if (file.guarded && this.#locked) return word(SW.pinNeeded);
    const rest = file.bytes.subarray(offset);
    if (rest.length === 0) return word(SW.wrongParameters);
    return length > rest.length
      ? word(SW.otherLength | rest.length)
      : Buffer.concat([rest.subarray(0, length), word(SW.ok)]);
  }

  #readRecord(number: number, mode: number, length: number): Buffer {
    if (!this.#file || !("records" in this.#file)) return word(SW.noFileSelected);
    if (mode !== 0x04) return word(SW.wrongParameters);
    const record = this.#file.records[number - 1];
    if (!record) return word(SW.recordNotFound);
    return length === record.length ? Buffer.concat([record, word(SW.ok)]) : word(SW.otherLength | record.length);
  }

  #verify(pin: Buffer): number {
    if (pin.length === 0) return SW.triesLeft | this.#tries;
    if (pin.length !== 8) return SW.wrongLength;
    if (!this.#pin) return SW.conditionsNotMet;
    if (this.#tries === 0) return SW.pinBlocked;
    this.#verified = equal(pin, this.#pin);
    this.#tries = this.#verified ? PIN_TRIES : this.#tries - 1;
    return this.#verified ? SW.ok : SW.triesLeft | this.#tries;
  }

  #authenticate(data: Buffer): Buffer {
    if (this.#directory !== "usim") return word(SW.conditionsNotMet);
    if (this.#locked) return word(SW.pinNeeded);
    if (data.length !== 34 || data[0] !== 16 || data[17] !== 16) return word(SW.wrongLength);
    const answer = this.#usim.authenticate(data.subarray(1, 17), data.subarray(18));
    if (answer.result === "mac-failure") return word(SW.macFailure);
    if (answer.result === "sync-failure") return this.#offer(encodeAnswer(answer));
    // Kc, by the function c3 of TS 33.102, clause 6.8.1.2.
    const both = xor(answer.ck, answer.ik);
    return this.#offer(encodeAnswer(answer, xor(both.subarray(0, 8), both.subarray(8))));
  }
}
