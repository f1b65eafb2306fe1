import { type OpenAPIHono, z } from "@hono/zod-openapi";
import { activity, refusals, storyOf, unknownImsis } from "../../home/history/story.ts";
import { EVENT_KINDS } from "../../home/history/words.ts";
import type { Store } from "../../store/store.ts";
import { addRoute, imsi, limit } from "./routes.ts";

const at = z.number().describe("Milliseconds since 1970");
const event = z.object({
  at,
  kind: z.enum(EVENT_KINDS),
  count: z.int().describe("Repeats are merged, and `at` is the last one's"),
  node: z.string().optional(),
  what: z.string(),
  advice: z.string().optional(),
});

export function addHistoryRoutes(app: OpenAPIHono, store: Store): void {
  const query = z.object({ limit });
  addRoute(app, "GET /subscribers/{imsi}/events", {
    summary: "Show what last happened to a subscriber, or to an unknown IMSI, newest first",
    params: z.object({ imsi }),
    reply: z.object({ items: z.array(event), diagnosis: event.optional().describe("What keeps it out now") }),
    handle: ({ params }) => storyOf(store, params.imsi),
  });
  addRoute(app, "GET /unknown-imsis", {
    summary: "List the unknown IMSIs that nodes have asked for, those that keep trying first",
    query,
    reply: z.object({ items: z.array(z.object({ imsi, count: z.int(), at, node: z.string() })) }),
    handle: async ({ query }) => ({ items: await unknownImsis(store, query.limit) }),
  });
  addRoute(app, "GET /refusals", {
    summary: "List the subscribers that were refused or suspected and have not got in since, latest first",
    query,
    reply: z.object({ items: z.array(event.extend({ imsi })) }),
    handle: async ({ query }) => ({ items: await refusals(store, query.limit) }),
  });
  addRoute(app, "GET /activity", {
    summary: "Count the attaches and refusals that home learnt of in the last ten minutes, oldest first",
    reply: z.object({
      stepSeconds: z.int(),
      items: z.array(
        z.object({
          at,
          attaches: z.int(),
          refusals: z.int(),
          dropped: z.int().describe("Events that no history holds"),
        }),
      ),
    }),
    handle: () => activity(store, Date.now()),
  });
}
