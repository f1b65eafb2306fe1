import { MusterError } from "../../core/errors.ts";
import { decodePlmn, isImsi } from "../identity.ts";
import type { Origin } from "./answer.ts";
import { type DiameterMessage, encodeMessage, faultIn, inDictionary } from "./codec.ts";
import {
  type Avps,
  Command,
  DICTIONARY,
  ExperimentalResult,
  NO_STATE_MAINTAINED,
  type RawAvp,
  ResultCode,
  S6A,
  VENDOR_3GPP,
} from "./dictionary.ts";
import { DiameterError } from "./error.ts";
import { required } from "./failures.ts";

/** The most vectors of one kind in an answer. */
export const MAX_VECTORS = 32;
/** TS 29.272 clause 7.3.8: the separation indication. */
export const ULA_FLAGS = 1;
/** Clause 7.3.24. */
export const CancellationType = { moved: 0, withdrawn: 2 } as const;
/** Clause 7.3.152. */
export const ClrFlags = { forMme: 1, reattach: 2 } as const;

/** Clause 7.3.7: the ULR-Flags bit that an MME sets and an SGSN clears. */
const S6A_INDICATOR = 2;

const CHECKED_COMMANDS = new Set<number>([
  Command.authenticationInformation,
  Command.updateLocation,
  Command.purgeUe,
  Command.notify,
]);

/** AVPs that clause 7.2 allows in those requests and that an HSS may pass over, as `vendor:code`. */
const PASSED_OVER = new Set([
  "0:621", // OC-Supported-Features
  "10415:1538", // Emergency-Services
  "10415:1637", // Equivalent-PLMN-List
  "10415:1664", // SGs-MME-Identity
  "10415:1666", // Coupled-Node-Diameter-ID
  "10415:1672", // Adjacent-PLMNs
  "10415:3142", // Monitoring-Event-Config-Status
  "10415:3143", // Supported-Services
  "10415:3329", // Maximum-UE-Availability-Time
]);

function isUnsupported(avp: RawAvp): boolean {
  return avp.mandatory && !inDictionary(avp) && !PASSED_OVER.has(`${avp.vendor}:${avp.code}`);
}

/** Throws DiameterError for a request that a node must not answer with success. A relay does not check. */
export function checkRequest({ command, avps }: DiameterMessage): void {
  if (!CHECKED_COMMANDS.has(command)) return;
  const unknown = avps.other?.find(isUnsupported);
  if (unknown) {
    const message = `AVP ${unknown.code} of vendor ${unknown.vendor} has the M bit, and is not supported`;
    throw faultIn(unknown, ResultCode.avpUnsupported, message);
  }
  if (command !== Command.updateLocation) return;
  required(avps, "ratType");
  if (required(avps, "ulrFlags") & S6A_INDICATOR) return;
  const message = "S6d is not supported: ULR-Flags says that an SGSN sent this, and only MMEs may register";
  throw new DiameterError(ExperimentalResult.ratNotAllowed, message, { experimental: true });
}

function invalid(message: string, failedAvp: Avps): DiameterError {
  return new DiameterError(ResultCode.invalidAvpValue, message, { failedAvp });
}

/** Requests come in runs from one node. */
let latestHost: string | undefined;

/** A DiameterIdentity, which is stored and logged, so it must be short and printable. */
export function hostIn(avps: Avps, key: "originHost" | "originRealm"): string {
  const name = required(avps, key);
  if (name === latestHost) return name;
  // Names such as `http://…` are those of 5G functions.
  if (!/^(?!https?:\/\/)[ -~]{1,255}$/i.test(name)) {
    throw invalid(`${DICTIONARY[key].name} is not a host name`, { [key]: "" });
  }
  latestHost = name;
  return name;
}

export function imsiIn(avps: Avps): string {
  const imsi = required(avps, "userName");
  if (!isImsi(imsi)) throw new MusterError("unknown-subscriber", "User-Name is not an IMSI");
  return imsi;
}

/** Visited-PLMN-Id, as it came and as digits. */
export function networkIn(avps: Avps): { snId: Buffer; plmn: string } {
  const snId = required(avps, "visitedPlmnId");
  if (snId.length !== 3) throw invalid("Visited-PLMN-Id is not 3 octets", { visitedPlmnId: snId });
  return { snId, plmn: decodePlmn(snId) };
}

export function vectorCount(asked: Avps | undefined): number {
  return asked ? Math.max(1, Math.min(asked.numberOfRequestedVectors ?? 1, MAX_VECTORS)) : 0;
}

export function resyncIn(asked: Avps | undefined): { rand: Buffer; auts: Buffer } | undefined {
  const info = asked?.reSynchronizationInfo;
  if (!info) return undefined;
  if (info.length !== 30) throw invalid("Re-Synchronization-Info is not 30 octets", { reSynchronizationInfo: info });
  return { rand: info.subarray(0, 16), auts: info.subarray(16) };
}

/** What an error answer needs beside its result. An Open5GS MME drops a ULA without these, and rejects nobody. */
export function errorExtras(request: Buffer): Avps | undefined {
  const isUlr = request.length >= 8 && request.readUIntBE(5, 3) === Command.updateLocation;
  return isUlr ? { ulaFlags: ULA_FLAGS, subscriptionData: {} } : undefined;
}

/** Encodes one node's S6a requests, each with its own Session-Id. */
export class RequestWriter {
  count = 0;
  readonly #identity: Origin;
  readonly #startedAt: number;

  constructor(identity: Origin, now: number) {
    this.#identity = identity;
    this.#startedAt = Math.floor(now / 1000);
  }

  encode(command: number, avps: Avps): Buffer {
    const { originHost, originRealm } = this.#identity;
    const number = ++this.count >>> 0;
    return encodeMessage({
      command,
      applicationId: S6A,
      request: true,
      proxiable: true,
      hopByHop: number,
      // RFC 6733 clause 3: the low bits of the start time keep it unique across a restart.
      endToEnd: ((this.#startedAt << 20) + number) >>> 0,
      avps: {
        sessionId: `${originHost};${this.#startedAt};${number}`,
        vendorSpecificApplicationId: [{ vendorId: VENDOR_3GPP, authApplicationId: S6A }],
        authSessionState: NO_STATE_MAINTAINED,
        originHost,
        originRealm,
        ...avps,
      },
    });
  }
}
