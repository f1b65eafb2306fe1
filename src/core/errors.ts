/** Stable codes that callers can switch on. Later releases may add to them. */
export type ErrorCode =
  | "invalid-argument"
  | "invalid-input"
  | "malformed"
  | "limit-exceeded"
  | "not-found"
  | "conflict"
  | "master-key"
  | "unsupported-version"
  | "store-unavailable"
  | "unknown-subscriber"
  | "unknown-group"
  | "not-allowed"
  | "authentication-failed"
  | "stale-credentials"
  | "rejected"
  | "home-unreachable"
  | "busy"
  | "timeout"
  | "not-attached"
  | "no-card"
  | "card-locked"
  | "unsupported-card"
  | "closed";

/** Anyone can cause these with a datagram. Their stack would say nothing, and cost more than the rest of the refusal. */
const STACKLESS = new Set<ErrorCode>(["malformed", "busy", "timeout", "unknown-group", "authentication-failed"]);

/** Every failure that Muster expects. The message names the cause and never holds a secret. */
export class MusterError extends Error {
  override readonly name = "MusterError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    const { stackTraceLimit } = Error;
    if (STACKLESS.has(code)) Error.stackTraceLimit = 0;
    super(message, options);
    Error.stackTraceLimit = stackTraceLimit;
    this.code = code;
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is MusterError {
  return error instanceof MusterError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
