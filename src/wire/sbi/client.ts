import { type ClientHttp2Session, connect } from "node:http2";
import { isIP, type LookupFunction } from "node:net";
import { MusterError, messageOf } from "../../core/errors.ts";
import { loadTls, type TlsFiles } from "../diameter/tls.ts";
import { JSON_TYPE } from "./routes.ts";
import { MAX_BODY_BYTES } from "./server.ts";

const ANSWER_MS = 4000;
const IDLE_MS = 60_000;

export interface Call {
  method: "POST" | "PUT" | "PATCH" | "DELETE";
  url: URL;
  /** Where to connect, without looking up the URL's host. A certificate must still be for that host. */
  ip?: string;
  body?: unknown;
  contentType?: string;
}

export interface Answer {
  status: number;
  /** Undefined unless it is JSON. */
  body: unknown;
}

function jsonIn(chunks: Buffer[]): unknown {
  try {
    return JSON.parse(Buffer.concat(chunks).toString());
  } catch {
    return undefined;
  }
}

function pinnedTo(address: string): LookupFunction {
  const family = isIP(address);
  return (_, { all }, done): void =>
    process.nextTick(() => (all ? done(null, [{ address, family }]) : done(null, address, family)));
}

/** Calls other network functions, over one connection each. It follows no redirect, so a call goes where it was told. */
export class SbiClient {
  readonly #sessions = new Map<string, ClientHttp2Session>();
  readonly #userAgent: string;
  /** For `https`: the certificate to show, and the authorities to trust. */
  tls: TlsFiles | undefined;

  /** `userAgent` is the calling function's type, such as UDM. */
  constructor(userAgent: string, tls?: TlsFiles) {
    this.#userAgent = userAgent;
    this.tls = tls;
  }

  /** Rejects with `timeout` if no answer comes, whatever the cause. */
  call({ method, url, ip, body, contentType = JSON_TYPE }: Call): Promise<Answer> {
    return new Promise((resolve, reject) => {
      const session = this.#sessionTo(url.origin, ip);
      const headers = { ":method": method, ":path": url.pathname + url.search, "user-agent": this.#userAgent };
      const stream = session.request(body === undefined ? headers : { ...headers, "content-type": contentType });
      const fail = (cause: string): void =>
        reject(new MusterError("timeout", `no answer from ${url.origin}: ${cause}`));
      // A connection that has gone silent would otherwise take every later call with it.
      const timer = setTimeout((): void => {
        fail(`${ANSWER_MS / 1000} s have passed`);
        session.destroy();
      }, ANSWER_MS);
      const chunks: Buffer[] = [];
      let [status, size] = [0, 0];
      stream.on("response", (answer): void => {
        status = answer[":status"] ?? 0;
      });
      stream.on("data", (chunk: Buffer): void => {
        size += chunk.length;
        if (size <= MAX_BODY_BYTES) chunks.push(chunk);
        else stream.close();
      });
      stream.on("error", (error): void => fail(messageOf(error)));
      stream.on("close", (): void => {
        clearTimeout(timer);
        if (status) resolve({ status, body: jsonIn(chunks) });
        else fail("the connection closed");
      });
      stream.end(body === undefined ? undefined : JSON.stringify(body));
    });
  }

  close(): void {
    for (const session of this.#sessions.values()) session.destroy();
  }

  #sessionTo(origin: string, ip: string | undefined): ClientHttp2Session {
    const key = `${origin} ${ip}`;
    const known = this.#sessions.get(key);
    if (known && !known.closed && !known.destroyed) return known;
    const session = connect(origin, {
      ...(this.tls && origin.startsWith("https") && loadTls(this.tls)),
      ...(ip && { lookup: pinnedTo(ip) }),
    });
    session.setTimeout(IDLE_MS, (): void => session.close());
    session.on("error", (): void => {});
    session.on("close", (): void => void (this.#sessions.get(key) === session && this.#sessions.delete(key)));
    this.#sessions.set(key, session);
    return session;
  }
}
