export { type ErrorCode, MusterError } from "./core/errors.ts";
export type { Logger } from "./core/log.ts";
