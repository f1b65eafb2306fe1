import type { EpsVector, Quintet } from "../../crypto/vector.ts";
import { answerTo, type Origin } from "./answer.ts";
import { type DiameterMessage, HEADER_BYTES } from "./codec.ts";
import { type Avps, Command, DICTIONARY, S6A } from "./dictionary.ts";

const XRES_BYTES = 8;
const MAX_SESSION_ID = 1024;
const MANDATORY = 0x40000000;
/** How far from the answer's end each value starts. Each has a header of 12 bytes. */
const KASME = 32;
const AUTN = KASME + 12 + 16;
const XRES = AUTN + 12 + XRES_BYTES;
const RAND = XRES + 12 + 16;

function avpsOf(vectors: readonly EpsVector[], quintets: readonly Quintet[]): Avps {
  return {
    authenticationInfo: {
      eutranVector: vectors.map(({ rand, xres, autn, kasme }, at) => ({ itemNumber: at + 1, rand, xres, autn, kasme })),
      utranVector: quintets.map(({ rand, xres, autn, ck, ik }, at) => ({
        itemNumber: at + 1,
        rand,
        xres,
        autn,
        confidentialityKey: ck,
        integrityKey: ik,
      })),
    },
  };
}

/** Encodes one node's successful AIAs (TS 29.272 clause 7.2.6). The usual one, with one vector, comes from a template. */
export class VectorAnswers {
  readonly #identity: Origin;
  readonly #header: Buffer;
  /** What follows the Session-Id. */
  readonly #rest: Buffer;

  constructor(identity: Origin) {
    const [rand, xres, autn, kasme] = [Buffer.alloc(16), Buffer.alloc(XRES_BYTES), Buffer.alloc(16), Buffer.alloc(32)];
    const header = { command: Command.authenticationInformation, applicationId: S6A, request: true, proxiable: true };
    const request = { ...header, hopByHop: 0, endToEnd: 0, avps: {} };
    const template = answerTo(request, identity, avpsOf([{ rand, xres, autn, kasme }], []));
    this.#identity = identity;
    this.#header = template.subarray(0, HEADER_BYTES);
    this.#rest = template.subarray(HEADER_BYTES);
  }

  to(request: DiameterMessage, vectors: readonly EpsVector[], quintets: readonly Quintet[] = []): Buffer {
    const { sessionId, proxyInfo } = request.avps;
    const vector = vectors.length === 1 && quintets.length === 0 ? vectors[0] : undefined;
    const isUsual = request.proxiable && request.applicationId === S6A && !proxyInfo;
    if (!isUsual || vector?.xres.length !== XRES_BYTES || !sessionId || sessionId.length > MAX_SESSION_ID) {
      return answerTo(request, this.#identity, avpsOf(vectors, quintets));
    }
    const idLength = 8 + Buffer.byteLength(sessionId);
    const restAt = HEADER_BYTES + ((idLength + 3) & ~3);
    const end = restAt + this.#rest.length;
    const out = Buffer.allocUnsafe(end);
    out.set(this.#header);
    out.writeUIntBE(end, 1, 3);
    out.writeUInt32BE(request.hopByHop, 12);
    out.writeUInt32BE(request.endToEnd, 16);
    out.writeUInt32BE(DICTIONARY.sessionId.code, HEADER_BYTES);
    out.writeUInt32BE(MANDATORY + idLength, HEADER_BYTES + 4);
    // The padding, which the text then covers in part.
    out.writeUInt32BE(0, restAt - 4);
    out.write(sessionId, HEADER_BYTES + 8);
    out.set(this.#rest, restAt);
    out.set(vector.rand, end - RAND);
    out.set(vector.xres, end - XRES);
    out.set(vector.autn, end - AUTN);
    out.set(vector.kasme, end - KASME);
    return out;
  }
}
