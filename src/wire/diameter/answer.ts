import { hasCode } from "../../core/errors.ts";
import {
  DiameterError,
  type DiameterMessage,
  decodeHeader,
  encodeMessage,
  HEADER_BYTES,
  salvageAvps,
} from "./codec.ts";
import { type Avps, NO_STATE_MAINTAINED, ResultCode, S6A, VENDOR_3GPP } from "./dictionary.ts";

/** What a Diameter node calls itself. */
export interface Origin {
  originHost: string;
  originRealm: string;
}

const MAX_ERROR_TEXT = 1024;

/** RFC 6733, section 6.2. The result is success unless `avps` has one. */
export function answerTo(request: DiameterMessage, identity: Origin, avps: Avps): Buffer {
  const resultCode = avps.resultCode ?? (avps.experimentalResult ? undefined : ResultCode.success);
  const all: Avps = {
    sessionId: request.avps.sessionId,
    resultCode,
    authSessionState: request.applicationId === S6A ? NO_STATE_MAINTAINED : undefined,
    originHost: identity.originHost,
    originRealm: identity.originRealm,
    ...avps,
    proxyInfo: request.avps.proxyInfo,
  };
  all.resultCode = resultCode;
  return encodeMessage({
    command: request.command,
    applicationId: request.applicationId,
    request: false,
    proxiable: request.proxiable,
    error: resultCode !== undefined && resultCode >= 3000 && resultCode < 4000,
    hopByHop: request.hopByHop,
    endToEnd: request.endToEnd,
    avps: all,
  });
}

/** Answers any bytes, echoing as much of them as can be read. */
export function errorAnswer(requestBytes: Buffer, identity: Origin, error: DiameterError, extra?: Avps): Buffer {
  const header = decodeHeader(Buffer.concat([requestBytes], HEADER_BYTES));
  const avps: Avps = {
    ...(error.experimental
      ? { experimentalResult: { vendorId: VENDOR_3GPP, experimentalResultCode: error.resultCode } }
      : { resultCode: error.resultCode }),
    errorMessage: error.message.slice(0, MAX_ERROR_TEXT),
    failedAvp: error.failedAvp && [error.failedAvp],
    ...extra,
  };
  try {
    return answerTo({ ...header, avps: salvageAvps(requestBytes) }, identity, avps);
  } catch (cause) {
    if (!hasCode(cause, "limit-exceeded")) throw cause;
    // The echo alone fills a message.
    return answerTo({ ...header, avps: {} }, identity, { ...avps, failedAvp: undefined });
  }
}

/** Throws DiameterError when the answer has no result. */
export function resultOf(avps: Avps): { code: number; experimental: boolean } {
  if (avps.resultCode !== undefined) return { code: avps.resultCode, experimental: false };
  const code = avps.experimentalResult?.experimentalResultCode;
  if (code !== undefined) return { code, experimental: true };
  throw new DiameterError(ResultCode.missingAvp, "the answer has neither Result-Code nor Experimental-Result");
}
