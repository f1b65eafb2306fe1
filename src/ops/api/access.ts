import type { Context, MiddlewareHandler } from "hono";
import type { Logger } from "../../core/log.ts";
import { equal } from "../../crypto/bytes.ts";
import { sha256 } from "../../crypto/hash.ts";
import type { Store } from "../../store/store.ts";
import { journaled } from "../journaled.ts";
import { refuse, type Session } from "./routes.ts";
import { WrongTokens } from "./wrong-tokens.ts";

export interface AccessOptions {
  store: Store;
  token: string | undefined;
  /** Lets its bearer see everything, and change nothing. */
  readToken?: string | undefined;
  log: Logger;
}

const digest = (text: string): Buffer => sha256(Buffer.from(text));

/** A page cannot set either header. The first still holds behind a proxy that rewrites Host. */
function isFromAnotherSite({ req }: Context): boolean {
  const origin = req.header("origin");
  if (origin === undefined || req.header("sec-fetch-site") === "same-origin") return false;
  return !URL.canParse(origin) || new URL(origin).host !== req.header("host")?.toLowerCase();
}

/** Lets a request in by its bearer token alone. There is no cookie that another site's request could ride on. */
export function access({ store, token, readToken, log }: AccessOptions): MiddlewareHandler {
  const wrong = new WrongTokens();
  const sessions: [Buffer, Session][] = [];
  if (token) sessions.push([digest(token), { name: "operator", readOnly: false }]);
  if (readToken) sessions.push([digest(readToken), { name: "viewer", readOnly: true }]);

  return async (c, next): Promise<Response | undefined> => {
    if (sessions.length === 0) return refuse(c, 403, "not-allowed", "the API is off: give home a token");
    if (isFromAnotherSite(c)) return refuse(c, 403, "not-allowed", "a page of another site may not use the API");
    const from: string | undefined = c.env?.from?.replace(/^::ffff:(?=.*\.)/, "");
    const seconds = Math.ceil(wrong.waitMs(from ?? "", performance.now()) / 1000);
    if (seconds > 0) {
      c.header("retry-after", `${seconds}`);
      return refuse(c, 429, "limit-exceeded", `too many wrong tokens from this address; try again in ${seconds} s`);
    }
    const [, given = ""] = /^bearer +(.*)$/i.exec(c.req.header("authorization") ?? "") ?? [];
    const shown = digest(given);
    const [, session] = sessions.find(([known]) => equal(shown, known)) ?? [];
    if (!session) {
      if (given) wrong.note(from ?? "", shown, performance.now());
      if (wrong.waitMs(from ?? "", performance.now()) > 0) log.warn({ from }, "too many wrong API tokens");
      c.header("www-authenticate", "Bearer");
      return refuse(c, 401, "authentication-failed", "send the API token as Authorization: Bearer TOKEN");
    }
    const reads = c.req.method === "GET" || c.req.method === "HEAD";
    if (session.readOnly && !reads) return refuse(c, 403, "not-allowed", "this token is read-only");
    c.set("session", session);
    c.set("store", reads ? store : journaled(store, { who: session.name, from }));
    await next();
    const { method, path, routePath } = c.req;
    if (!reads) log.info({ method, path: c.res.ok ? path : routePath, status: c.res.status }, "API request");
    return undefined;
  };
}
