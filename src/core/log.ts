/** The part of a structured logger that Muster uses; a pino logger fits. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

const ignore = (): void => {};
export const silent: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };
