import { MusterError } from "../../core/errors.ts";
import { type Avps, ResultCode } from "./dictionary.ts";

const ILL_FORMED = new Set<number>([
  ResultCode.invalidHeaderBits,
  ResultCode.avpUnsupported,
  ResultCode.invalidAvpValue,
  ResultCode.missingAvp,
  ResultCode.avpOccursTooManyTimes,
  ResultCode.unsupportedVersion,
  ResultCode.invalidAvpLength,
  ResultCode.invalidMessageLength,
]);

/** A fault in a message, with the result that tells its sender so. */
export class DiameterError extends MusterError {
  readonly resultCode: number;
  /** Whether `resultCode` is a 3GPP Experimental-Result-Code. */
  readonly experimental: boolean;
  /** What goes inside Failed-AVP. */
  readonly failedAvp?: Avps;

  constructor(resultCode: number, message: string, options: { experimental?: boolean; failedAvp?: Avps } = {}) {
    super("malformed", message);
    this.resultCode = resultCode;
    this.experimental = options.experimental ?? false;
    this.failedAvp = options.failedAvp;
  }

  get illFormed(): boolean {
    return !this.experimental && ILL_FORMED.has(this.resultCode);
  }
}
