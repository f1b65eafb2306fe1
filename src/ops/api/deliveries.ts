import { type OpenAPIHono, z } from "@hono/zod-openapi";
import { DELIVERY_KINDS } from "../../store/deliveries.ts";
import type { Store } from "../../store/store.ts";
import { addRoute } from "./routes.ts";

const since = z.number().describe("Milliseconds since 1970");
const backlog = z.object({
  node: z.string(),
  kind: z.enum(DELIVERY_KINDS),
  count: z.int(),
  since,
  trouble: z.string().optional(),
});

export function addDeliveryRoutes(app: OpenAPIHono, { deliveries }: Store): void {
  addRoute(app, "GET /deliveries", {
    summary: "Count what waits for each node",
    reply: z.object({
      items: z.array(backlog),
      reviews: z
        .array(z.object({ gid: z.int(), nextSlot: z.int(), since }))
        .describe("New policies that are being applied"),
    }),
    handle: async () => ({ items: await deliveries.backlog(), reviews: await deliveries.reviews() }),
  });
  addRoute(app, "DELETE /deliveries/{node}", {
    summary: "Give up on a node that is gone for good",
    params: z.object({ node: z.string().regex(/^[ -~]{1,255}$/) }),
    handle: ({ params, store }) => store.deliveries.forget(params.node),
  });
}
