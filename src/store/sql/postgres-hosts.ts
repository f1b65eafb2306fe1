import { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { ROW_WRITE_WAIT_MS } from "./driver.ts";
import { urlsOfHosts, withSslModes } from "./postgres-url.ts";

export const LONG_WAIT_MS = 120_000;
const PROBE_WAIT_MS = 3000;
const GOODBYE_MS = 250;

const types = {
  getTypeParser: (oid: number): unknown => (oid === pg.types.builtins.INT8 ? Number : pg.types.getTypeParser(oid)),
} as pg.CustomTypesConfig;

const ignore = (): void => {};

export interface Link {
  client: pg.PoolClient;
  /** Through a pooler such as PgBouncer, where neither settings nor prepared statements outlast a transaction. */
  pooled: boolean;
  /** Whether its server still answers a new connection, if only with a refusal. */
  answers(): Promise<boolean>;
}

/** Rejects after `ms`, whatever becomes of the work. */
export function within<T>(ms: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    // An answer that came while this process was busy is read first.
    const timer = setTimeout(() => setImmediate(() => reject(new Error("the server did not answer in time"))), ms);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Connections to whichever of a URL's hosts takes writes. */
export class Hosts {
  /** A pool for each host and way of securing it. The host that last worked is first. */
  readonly #hosts: pg.Pool[][];
  readonly #links = new WeakMap<pg.PoolClient, Link>();
  readonly #sockets = new Set<Socket>();
  readonly #connectMs: number;
  readonly #lockWaitMs: number;

  constructor(url: string, lockWaitMs: number) {
    const urls = urlsOfHosts(url);
    this.#lockWaitMs = lockWaitMs;
    this.#connectMs = ROW_WRITE_WAIT_MS / urls.length;
    this.#hosts = urls.map((host) => withSslModes(host).map((each) => this.#pool(each)));
  }

  /** The caller releases the link's client. */
  async connect(): Promise<Link> {
    let failure: unknown;
    for (const pools of [...this.#hosts]) {
      try {
        return await this.#connectTo(pools);
      } catch (error) {
        failure = error;
        this.#hosts.push(...this.#hosts.splice(this.#hosts.indexOf(pools), 1));
      }
    }
    throw failure;
  }

  async close(): Promise<void> {
    const ended = Promise.all(this.#hosts.flat().map((pool) => pool.end()));
    await within(ROW_WRITE_WAIT_MS, ended).catch(ignore);
    // A frozen server never closes its side, which would keep this process alive.
    void sleep(GOODBYE_MS, undefined, { ref: false }).then((): void => {
      for (const socket of this.#sockets) socket.destroy();
    });
  }

  #socket(): Socket {
    const socket = new Socket().setKeepAlive(true);
    this.#sockets.add(socket);
    return socket.on("close", () => this.#sockets.delete(socket));
  }

  #pool(connectionString: string): pg.Pool {
    const pool = new pg.Pool({
      connectionString,
      application_name: "muster",
      max: 8,
      connectionTimeoutMillis: this.#connectMs,
      stream: () => this.#socket(),
      keepAlive: true,
      types,
    });
    // A lost connection fails its query, or is replaced when next needed.
    return pool.on("error", ignore).on("connect", (client) => client.on("error", ignore));
  }

  async #connectTo([pool, ...others]: pg.Pool[]): Promise<Link> {
    let client: pg.PoolClient;
    try {
      client = await (pool as pg.Pool).connect();
    } catch (error) {
      if (others.length > 0 && /does not support SSL|pg_hba/.test(String(error))) return this.#connectTo(others);
      throw error;
    }
    try {
      return this.#links.get(client) ?? (await within(this.#connectMs, this.#greet(client, pool as pg.Pool)));
    } catch (error) {
      client.release(true);
      throw error;
    }
  }

  async #greet(client: pg.PoolClient, pool: pg.Pool): Promise<Link> {
    const sql = "SELECT pg_backend_pid() AS pid, current_setting('transaction_read_only') AS standby";
    const [{ pid, standby }] = (await client.query(sql)).rows;
    if (standby === "on" && this.#hosts.length > 1) throw new Error("no host in the URL takes writes");
    // A pooler makes up the process id that it greets with.
    const pooled = pid !== (client as unknown as { processID: number }).processID;
    if (!pooled) await client.query(`SET lock_timeout = ${this.#lockWaitMs}; SET statement_timeout = ${LONG_WAIT_MS}`);
    const link = { client, pooled, answers: (): Promise<boolean> => this.#answers(pool) };
    this.#links.set(client, link);
    return link;
  }

  async #answers({ options }: pg.Pool): Promise<boolean> {
    const socket = this.#socket();
    const client = new pg.Client({ ...options, connectionTimeoutMillis: 0, stream: () => socket }).on("error", ignore);
    try {
      await within(
        PROBE_WAIT_MS,
        client
          .connect()
          .then(() => client.query("SELECT 1"))
          .then(() => client.end()),
      );
      return true;
    } catch (error) {
      // A server that is shutting down or full refuses new connections, and still serves those it has.
      return error instanceof pg.DatabaseError;
    } finally {
      socket.destroy();
    }
  }
}
