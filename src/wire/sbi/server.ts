import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerHttp2Session, ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";
import { type Address, formatAddress } from "../../core/address.ts";
import { messageOf } from "../../core/errors.ts";
import type { Logger } from "../../core/log.ts";
import { SparingLog } from "../../core/sparing-log.ts";
import type { TlsFiles } from "../diameter/tls.ts";
import { listenOn } from "../listen.ts";
import { Door, READ_MS, type TurnedAway } from "./door.ts";
import { Problem, toProblem } from "./problem.ts";
import { JSON_TYPE, type Reply, type Route, router } from "./routes.ts";

export const MAX_BODY_BYTES = 65_536;
const DRAIN_MS = 5000;
const NO_BODY = Buffer.alloc(0);
const AUTHORITY = /^(\[[\da-f:.]{2,45}\]|[\w.-]{1,253})(:\d{1,5})?$/i;

export interface SbiServerOptions<Caller> {
  address: Address;
  /** With it, every peer must show a certificate that `ca` signed. */
  tls?: TlsFiles | undefined;
  maxConnections: number;
  maxInFlight: number;
  routes: readonly Route<Caller>[];
  /** Says who is at the other end, or throws. It is asked once a connection, and again after `reload`. */
  admit(socket: Socket): Caller;
  log: Logger;
  onAnswered?: ((route: string, status: number) => void) | undefined;
}

/** HTTP/2 for 5G's services (TS 29.500). Whatever goes wrong is answered with a ProblemDetails. */
export class SbiServer<Caller extends { originHost: string }> {
  address: Address;
  readonly #options: SbiServerOptions<Caller>;
  readonly turnedAway: Record<TurnedAway, number> = { tooMany: 0, tls: 0, notHttp2: 0, silent: 0 };
  readonly #door: Door;
  readonly #log: SparingLog;
  readonly #find: ReturnType<typeof router<Caller>>;
  /** With the caller, once it has been let in. */
  readonly #sessions = new Map<ServerHttp2Session, Caller | undefined>();
  /** Streams whose bodies have yet to end, in order of age. One sweep costs less than a timer for each. */
  readonly #reading = new Map<ServerHttp2Stream, { since: number; giveUp(): void }>();
  #sweep: NodeJS.Timeout | undefined;
  #inFlight = 0;

  constructor(options: SbiServerOptions<Caller>) {
    const { tls, address, maxConnections, routes, log } = options;
    this.#options = options;
    this.address = address;
    this.#find = router(routes);
    this.#log = new SparingLog(log);
    this.#door = new Door({
      tls,
      maxConnections,
      onSession: (session): void => this.#open(session),
      onTurnedAway: (why, ip, cause): void => this.#noteTurnedAway(why, ip, cause),
    });
  }

  get inFlight(): number {
    return this.#inFlight;
  }

  get scheme(): "http" | "https" {
    return this.#options.tls ? "https" : "http";
  }

  get callers(): Caller[] {
    return [...this.#sessions.values()].filter((caller) => caller !== undefined);
  }

  get connections(): { host: string; address: string }[] {
    return [...this.#sessions].flatMap(([{ socket }, caller]) =>
      caller ? { host: caller.originHost, address: socket?.remoteAddress ?? "" } : [],
    );
  }

  async listen(): Promise<void> {
    this.address = await listenOn(this.#door.server, this.address);
    this.#sweep = setInterval((): void => {
      for (const { since, giveUp } of this.#reading.values()) if (performance.now() - since > READ_MS) giveUp();
    }, 1000).unref();
  }

  /** A peer that is no longer let in loses its connection. */
  reload(tls: TlsFiles | undefined): void {
    if (tls) this.#door.renew(tls);
    for (const [session, caller] of this.#sessions) {
      this.#sessions.set(session, undefined);
      try {
        if (caller) this.#admit(session);
      } catch (error) {
        this.#options.log.warn({ peer: caller?.originHost, cause: messageOf(error) }, "a 5G peer is no longer let in");
      }
    }
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.#door.server.close(resolve));
    for (const session of this.#sessions.keys()) session.close();
    const deadline = setTimeout((): void => {
      for (const session of this.#sessions.keys()) session.destroy();
      this.#door.destroyConnections();
    }, DRAIN_MS);
    await closed;
    clearTimeout(deadline);
    clearInterval(this.#sweep);
    this.#log.flush();
  }

  #noteTurnedAway(why: TurnedAway, ip: string | undefined, cause: string): void {
    this.turnedAway[why]++;
    this.#log.write("warn", why, { ip, cause }, "a 5G connection is turned away");
  }

  #open(session: ServerHttp2Session): void {
    this.#sessions.set(session, undefined);
    // A connection that has not been let in may not hold a place for long.
    const patience = setTimeout((): void => {
      if (this.#sessions.get(session)) return;
      this.#noteTurnedAway("silent", session.socket?.remoteAddress, "it sent no request");
      session.destroy();
    }, READ_MS).unref();
    session.on("error", (): void => {});
    session.on("stream", (stream, headers): void => this.#take(session, stream, headers));
    session.on("close", (): void => {
      clearTimeout(patience);
      this.#sessions.delete(session);
    });
  }

  #take(session: ServerHttp2Session, stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
    stream.on("error", (): void => {});
    let [name, caller] = ["other", this.#sessions.get(session)];
    const refuse = (error: unknown): void => this.#refuse(stream, name, caller, error);
    try {
      if (!caller) caller = this.#admit(session);
      const { ":method": method = "", ":path": target = "", ":authority": authority = "" } = headers;
      const [path = "", query = ""] = target.split("?", 2);
      const { route, params } = this.#find(method, path);
      name = route.name;
      if (this.#inFlight >= this.#options.maxInFlight) {
        throw new Problem(503, "NF_CONGESTION", `${this.#options.maxInFlight} requests are under way already`);
      }
      const origin = `${this.scheme}://${AUTHORITY.test(authority) ? authority : formatAddress(this.address)}`;
      const request = {
        caller,
        origin,
        path,
        params,
        query,
        contentType: headers["content-type"],
        body: NO_BODY as Buffer,
      };
      this.#inFlight++;
      this.#read(stream, async (outcome): Promise<void> => {
        try {
          if (outcome instanceof Problem) throw outcome;
          request.body = outcome;
          this.#send(stream, name, await route.handle(request));
        } catch (error) {
          refuse(error);
        }
        this.#inFlight--;
      });
    } catch (error) {
      refuse(error);
    }
  }

  #admit(session: ServerHttp2Session): Caller {
    try {
      const caller = this.#options.admit(session.socket);
      this.#sessions.set(session, caller);
      return caller;
    } catch (error) {
      setImmediate((): void => session.close());
      // Closing waits for open streams, which a peer that is not let in must not keep.
      setTimeout((): void => session.destroy(), DRAIN_MS).unref();
      throw new Problem(403, "NF_NOT_AUTHORIZED", messageOf(error));
    }
  }

  /** Calls `done` exactly once. */
  #read(stream: ServerHttp2Stream, done: (body: Buffer | Problem) => void): void {
    const chunks: Buffer[] = [];
    let size = 0;
    const finish = (outcome: Buffer | Problem): void => void (this.#reading.delete(stream) && done(outcome));
    const giveUp = (): void => finish(new Problem(408, "TIMED_OUT_REQUEST", "the body did not arrive whole"));
    this.#reading.set(stream, { since: performance.now(), giveUp });
    stream.on("data", (chunk: Buffer): void => {
      size += chunk.length;
      if (size <= MAX_BODY_BYTES) chunks.push(chunk);
      else finish(new Problem(413, "PAYLOAD_TOO_LARGE", `a body has at most ${MAX_BODY_BYTES} bytes`));
    });
    // A stream that its sender has reset ends too, perhaps with a code of 0.
    stream.on("end", (): void =>
      stream.closed ? giveUp() : finish(chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks)),
    );
    stream.on("close", (): void => void (this.#reading.has(stream) && giveUp()));
  }

  #refuse(stream: ServerHttp2Stream, route: string, caller: Caller | undefined, error: unknown): void {
    const problem = toProblem(error);
    const fields = { route, status: problem.status, peer: caller?.originHost, cause: messageOf(error).slice(0, 500) };
    this.#log.write(problem.status === 500 ? "error" : "warn", problem.reason, fields, "request refused");
    this.#send(stream, route, {
      status: problem.status,
      body: problem.details,
      contentType: "application/problem+json",
    });
    // What is left of the body is not wanted, and must not hold the connection's window.
    stream.resume();
    if (!stream.readableEnded) setTimeout((): void => stream.close(), 1000).unref();
  }

  #send(stream: ServerHttp2Stream, route: string, { status, body, contentType = JSON_TYPE, location }: Reply): void {
    this.#options.onAnswered?.(route, status);
    if (stream.closed || stream.destroyed || stream.headersSent) return;
    const headers: OutgoingHttpHeaders = { ":status": status };
    if (location) headers.location = location;
    if (status === 503) headers["retry-after"] = "1";
    if (body !== undefined) headers["content-type"] = contentType;
    stream.respond(headers, { endStream: body === undefined });
    if (body !== undefined && !stream.writableEnded) stream.end(JSON.stringify(body));
  }
}
