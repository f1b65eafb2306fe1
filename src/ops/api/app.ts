import { OpenAPIHono } from "@hono/zod-openapi";
import { bodyLimit } from "hono/body-limit";
import { HTTPException } from "hono/http-exception";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { type ErrorCode, MusterError, messageOf } from "../../core/errors.ts";
import { type AccessOptions, access } from "./access.ts";
import { addDeliveryRoutes } from "./deliveries.ts";
import { addGroupRoutes } from "./groups.ts";
import { addHistoryRoutes } from "./history.ts";
import { addImportRoutes, IMPORT_PATH, MAX_UPLOAD_BYTES } from "./imports.ts";
import { addOverviewRoutes } from "./overview.ts";
import type { ConnectedPeer } from "./peers.ts";
import { refuse } from "./routes.ts";
import { addSiteRoutes } from "./sites.ts";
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

export interface ApiOptions extends AccessOptions {
  peers?(): ConnectedPeer[];
}

/** The REST API. Without a token it only describes itself. */
export function createApi(options: ApiOptions): OpenAPIHono {
  const { store, log, peers = (): ConnectedPeer[] => [] } = options;
  const app = new OpenAPIHono({
    defaultHook(result): undefined {
      if (result.success) return;
      const causes = result.error.issues.map(({ path, message }) => `${path.join(".") || "body"}: ${message}`);
      throw new MusterError("invalid-argument", causes.slice(0, 10).join("; "));
    },
  });
  app.use("/v1/*", (c, next): Promise<void> => {
    c.header("cache-control", "no-store");
    c.header("x-content-type-options", "nosniff");
    return next();
  });
  app.use("/v1/*", access(options));
  app.use((c, next) => {
    const maxSize = c.req.path === IMPORT_PATH ? MAX_UPLOAD_BYTES : MAX_BODY_BYTES;
    const onError = (): Response => refuse(c, 413, "limit-exceeded", `a body is at most ${maxSize} bytes`);
    return bodyLimit({ maxSize, onError })(c, next);
  });
  addOverviewRoutes(app, store, peers);
  addImportRoutes(app);
  addSiteRoutes(app, store, peers);
  addSubscriberRoutes(app, store);
  addHistoryRoutes(app, store);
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
