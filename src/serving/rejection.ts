import { type ErrorCode, MusterError } from "../core/errors.ts";
import { AttachReject, AuthenticationReject, EmmCause } from "../wire/nas/emm.ts";

/** TS 29.272 annex A. */
const CAUSES: Partial<Record<ErrorCode, number>> = {
  "unknown-subscriber": EmmCause.epsAndNonEpsNotAllowed,
  "unknown-group": EmmCause.epsAndNonEpsNotAllowed,
  "not-allowed": EmmCause.plmnNotAllowed,
  busy: EmmCause.congestion,
};

/** What the device is told of a failed attach; nothing if it has gone silent or gave up itself. */
export function rejectionFor(error: unknown): Buffer | undefined {
  const code = error instanceof MusterError ? error.code : undefined;
  if (code === "timeout" || code === "rejected") return undefined;
  if (code === "authentication-failed") return AuthenticationReject.encode({});
  return AttachReject.encode({ cause: (code && CAUSES[code]) ?? EmmCause.networkFailure });
}
