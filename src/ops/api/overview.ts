import { type OpenAPIHono, z } from "@hono/zod-openapi";
import type { Store } from "../../store/store.ts";
import { type ConnectedPeer, PEER_KINDS } from "./peers.ts";
import { addRoute, limit } from "./routes.ts";

const change = z.object({
  id: z.int(),
  at: z.number().describe("Milliseconds since 1970"),
  who: z.string().describe("The token's name, or the user who ran the command"),
  from: z.string().optional(),
  what: z.string(),
});

export function addOverviewRoutes(app: OpenAPIHono, store: Store, peers: () => ConnectedPeer[]): void {
  addRoute(app, "GET /session", {
    summary: "Say whose the token is",
    reply: z.object({ name: z.string(), readOnly: z.boolean() }),
    handle: async ({ session }) => session,
  });
  addRoute(app, "GET /peers", {
    summary: "List the connections to this process",
    reply: z.object({ items: z.array(z.object({ host: z.string(), kind: z.enum(PEER_KINDS), address: z.string() })) }),
    handle: async () => ({ items: peers() }),
  });
  addRoute(app, "GET /totals", {
    summary: "Count subscribers and groups",
    reply: z.object({ subscribers: z.int(), groups: z.int() }),
    handle: () => store.totals(),
  });
  addRoute(app, "GET /changes", {
    summary: "List who changed what, newest first",
    query: z.object({ before: z.coerce.number().int().optional(), limit }),
    reply: z.object({ items: z.array(change), next: z.int().optional().describe("The next page's before") }),
    async handle({ query }): Promise<object> {
      const found = await store.journal.entries(query.limit + 1, query.before);
      const items = found.slice(0, query.limit);
      return { items, next: found.length > items.length ? items.at(-1)?.id : undefined };
    },
  });
}
