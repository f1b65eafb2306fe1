import { type ErrorCode, MusterError } from "../../core/errors.ts";
import { resultOf } from "./answer.ts";
import { type Avps, DICTIONARY, ResultCode } from "./dictionary.ts";
import { DiameterError } from "./error.ts";

/** How a failure at home crosses the home link (TS 29.272 clause 7.4, RFC 6733 clause 7.1). */
const RESULTS: readonly [code: ErrorCode, result: number, experimental: boolean][] = [
  ["unknown-subscriber", 5001, true],
  ["not-allowed", 5004, true],
  ["unknown-group", 5420, true],
  ["store-unavailable", 4181, true],
  ["not-allowed", ResultCode.authorizationRejected, false],
  ["authentication-failed", 4001, false],
  ["busy", ResultCode.tooBusy, false],
  ["home-unreachable", ResultCode.unableToDeliver, false],
  ["malformed", ResultCode.invalidAvpValue, false],
];

export function toDiameterError(error: unknown): DiameterError {
  if (error instanceof DiameterError) return error;
  if (!(error instanceof MusterError)) return new DiameterError(ResultCode.unableToComply, "internal error");
  const [, result, experimental] = RESULTS.find(([code]) => code === error.code) ?? [];
  // The store's own message names files and hosts, which are no business of a peer.
  const message = error.code === "store-unavailable" ? "the subscriber database is unavailable" : error.message;
  return new DiameterError(result ?? ResultCode.unableToComply, message, { experimental });
}

/** A failure that came as an answer. */
export class HomeRefusal extends MusterError {
  /** Whether asking again later may help (RFC 6733 clause 7.1). */
  readonly transient: boolean;

  constructor(code: ErrorCode, result: number, cause: string) {
    super(code, `home answered ${result}: ${cause}`);
    this.transient = result < 5000 && result !== ResultCode.commandUnsupported;
  }
}

/** The failure that an answer reports, if any. */
export function failureIn(avps: Avps): HomeRefusal | undefined {
  const { code: result, experimental } = resultOf(avps);
  if (result === ResultCode.success && !experimental) return undefined;
  const [code] = RESULTS.find((entry) => entry[1] === result && entry[2] === experimental) ?? [];
  return new HomeRefusal(code ?? "home-unreachable", result, avps.errorMessage ?? "no cause given");
}

export function required<K extends keyof typeof DICTIONARY>(avps: Avps, key: K): NonNullable<Avps[K]> {
  const value = avps[key];
  if (value !== undefined) return value;
  // RFC 6733 clause 7.5: Failed-AVP holds an example of what is missing, with a value of zeros.
  const { name, code, vendor, mandatory, type } = DICTIONARY[key];
  const example = { code, vendor, mandatory, data: Buffer.alloc(type === "u32" ? 4 : 0) };
  throw new DiameterError(ResultCode.missingAvp, `${name} is missing`, { failedAvp: { other: [example] } });
}
