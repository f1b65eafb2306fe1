import { type ErrorCode, MusterError } from "../../core/errors.ts";

export interface InvalidParam {
  param: string;
  reason: string;
}

/** A refusal, as the ProblemDetails of TS 29.571. `reason` is its `cause`: one of TS 29.500 clause 5.2.7, or a service's own. */
export class Problem extends MusterError {
  readonly status: number;
  readonly reason: string;
  readonly invalidParams: InvalidParam[] | undefined;

  constructor(status: number, reason: string, detail: string, invalidParams?: InvalidParam[]) {
    super("rejected", detail);
    this.status = status;
    this.reason = reason;
    this.invalidParams = invalidParams;
  }

  get details(): object {
    return { status: this.status, cause: this.reason, detail: this.message, invalidParams: this.invalidParams };
  }
}

/** An AMF turns 404 into a cause that bars the SIM, so only a subscriber that is out gets it. After 504 a device tries again. */
const PROBLEMS: Partial<Record<ErrorCode, [number, string]>> = {
  "unknown-subscriber": [404, "USER_NOT_FOUND"],
  "not-allowed": [403, "SERVING_NETWORK_NOT_AUTHORIZED"],
  "authentication-failed": [403, "AUTHENTICATION_REJECTED"],
  "invalid-argument": [400, "MANDATORY_IE_INCORRECT"],
  malformed: [400, "INVALID_MSG_FORMAT"],
  "limit-exceeded": [403, "INSUFFICIENT_RESOURCES"],
  busy: [503, "NF_CONGESTION"],
  "store-unavailable": [504, "UPSTREAM_SERVER_ERROR"],
  "home-unreachable": [504, "UPSTREAM_SERVER_ERROR"],
  timeout: [504, "TIMED_OUT_REQUEST"],
  closed: [504, "UPSTREAM_SERVER_ERROR"],
};

export function toProblem(error: unknown): Problem {
  if (error instanceof Problem) return error;
  const known = error instanceof MusterError && PROBLEMS[error.code];
  return known
    ? new Problem(...known, error.message)
    : new Problem(500, "SYSTEM_FAILURE", "the request failed; see the log");
}
