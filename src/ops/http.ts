import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createSecureServer, Server as SecureServer } from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import { getRequestListener } from "@hono/node-server";
import { getConnInfo } from "@hono/node-server/conninfo";
import { Hono } from "hono";
import type { Address } from "../core/address.ts";
import { loadTls } from "../wire/diameter/tls.ts";
import { listenOn } from "../wire/listen.ts";
import { consoleRoutes } from "./console.ts";
import type { Metrics } from "./metrics.ts";

const READY_WAIT_MS = 2000;
const MAX_CONNECTIONS = 256;

export interface HttpOptions {
  address: Address;
  tls?: { cert: string; key: string } | undefined;
  metrics: Metrics;
  /** Why the server cannot do its job, if that is so. Anyone may read the answer. */
  trouble(): Promise<string | undefined>;
  api?: { fetch(request: Request, client: { from: string | undefined }): Response | Promise<Response> } | undefined;
}

export interface HttpServer {
  address: Address;
  renewTls(files: { cert: string; key: string }): void;
  close(): Promise<void>;
}

/** The adapter's stand-in for a Request cannot be copied, as the API's limit on bodies of unstated length does. */
function nativeRequest({ url, method, headers, body }: Request): Request {
  return new Request(url, { method, headers, body, duplex: "half" } as RequestInit);
}

/** Health checks and metrics, and the API with its console where there is one. */
export async function listenHttp({ address, tls, metrics, trouble, api }: HttpOptions): Promise<HttpServer> {
  const app = new Hono()
    .get("/healthz", (c) => c.json({ status: "ok" }))
    .get("/readyz", async (c) => {
      const cause = await Promise.race([trouble(), sleep(READY_WAIT_MS, "the check took too long", { ref: false })]);
      return cause ? c.json({ status: "unavailable", cause }, 503) : c.json({ status: "ok" });
    })
    .get("/metrics", async (c) =>
      c.body(await metrics.registry.metrics(), 200, { "content-type": metrics.registry.contentType }),
    );
  if (api) app.route("/", consoleRoutes());
  app.all("*", (c) => api?.fetch(nativeRequest(c.req.raw), { from: getConnInfo(c).remote.address }) ?? c.notFound());
  const listener = getRequestListener(app.fetch, { overrideGlobalObjects: false });
  const server = tls ? createSecureServer(loadTls(tls), listener) : createServer(listener);
  server.maxConnections = MAX_CONNECTIONS;
  return {
    address: await listenOn(server, address),
    renewTls(files): void {
      if (server instanceof SecureServer) server.setSecureContext(loadTls(files));
    },
    async close(): Promise<void> {
      const force = setTimeout(() => server.closeAllConnections(), READY_WAIT_MS);
      await once(server.close(), "close");
      clearTimeout(force);
    },
  };
}
