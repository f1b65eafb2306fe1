import { OpenAPIHono } from "@hono/zod-openapi";
import type { Context } from "hono";
import { bodyLimit } from "hono/body-limit";
import { HTTPException } from "hono/http-exception";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { type ErrorCode, MusterError, messageOf } from "../../core/errors.ts";
import type { Logger } from "../../core/log.ts";
import { equal } from "../../crypto/bytes.ts";
import { sha256 } from "../../crypto/hash.ts";
import type { Store } from "../../store/store.ts";
import { addDeliveryRoutes } from "./deliveries.ts";
import { addGroupRoutes } from "./groups.ts";
import { addSubscriberRoutes } from "./subscribers.ts";

const MAX_BODY_BYTES = 1 << 20;

const STATUSES: Partial<Record<ErrorCode, ContentfulStatusCode>> = {
  "invalid-argument": 400,
  "invalid-input": 400,
  "not-found": 404,
  "unknown-subscriber": 404,
  "unknown-group": 404,
  conflict: 409,
  "limit-exceeded": 413,
  busy: 503,
  "store-unavailable": 503,
};

const digest = (text: string): Buffer => sha256(Buffer.from(text));

function refuse(c: Context, status: ContentfulStatusCode, code: string, message: string): Response {
  // A key that was sent in the wrong place does not come back.
  return c.json({ error: { code, message: message.replace(/[\da-f]{32,}/gi, "…") } }, status);
}

/** The REST API. Without a token it only describes itself. */
export function createApi({
  store,
  token,
  log,
}: {
  store: Store;
  token: string | undefined;
  log: Logger;
}): OpenAPIHono {
  const app = new OpenAPIHono({
    defaultHook(result): undefined {
      if (result.success) return;
      const causes = result.error.issues.map(({ path, message }) => `${path.join(".") || "body"}: ${message}`);
      throw new MusterError("invalid-argument", causes.slice(0, 10).join("; "));
    },
  });
  app.use("/v1/*", async (c, next): Promise<Response | undefined> => {
    if (token === undefined) return refuse(c, 403, "not-allowed", "the API is off: give home a token");
    const [, given = ""] = /^bearer +(.*)$/i.exec(c.req.header("authorization") ?? "") ?? [];
    if (!equal(digest(given), digest(token))) {
      c.header("www-authenticate", "Bearer");
      return refuse(c, 401, "authentication-failed", "send the API token as Authorization: Bearer TOKEN");
    }
    await next();
    const { method, path, routePath } = c.req;
    if (method !== "GET") log.info({ method, path: c.res.ok ? path : routePath, status: c.res.status }, "API request");
    return undefined;
  });
  app.use(
    bodyLimit({
      maxSize: MAX_BODY_BYTES,
      onError: (c) => refuse(c, 413, "limit-exceeded", `a body is at most ${MAX_BODY_BYTES} bytes`),
    }),
  );
  addSubscriberRoutes(app, store);
  addGroupRoutes(app, store);
  addDeliveryRoutes(app, store);

  app.openAPIRegistry.registerComponent("securitySchemes", "token", { type: "http", scheme: "bearer" });
  app.doc31("/openapi.json", {
    openapi: "3.1.0",
    info: { title: "Muster home", version: "1" },
    security: [{ token: [] }],
  });
  app.notFound((c) => refuse(c, 404, "not-found", "there is no such route; see /openapi.json"));
  app.onError((error, c): Response => {
    if (error instanceof HTTPException)
      return refuse(c, error.status, "invalid-argument", error.message || "send JSON");
    if (error instanceof MusterError) return refuse(c, STATUSES[error.code] ?? 500, error.code, error.message);
    log.error({ cause: messageOf(error) }, "an API request failed");
    return refuse(c, 500, "internal", "the request failed; see home's log");
  });
  return app;
}
