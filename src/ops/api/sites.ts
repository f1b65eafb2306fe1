import { type OpenAPIHono, z } from "@hono/zod-openapi";
import { sameHost } from "../../core/address.ts";
import { sitesOf } from "../../home/groups/sites.ts";
import { groupNamed } from "../../home/policy.ts";
import type { Store } from "../../store/store.ts";
import type { ConnectedPeer } from "./peers.ts";
import { addRoute, groupName } from "./routes.ts";

const reserve = z.object({
  protocol: z.string(),
  needsHome: z.boolean().describe("Every attach under this protocol needs home"),
  members: z.int().describe("Those that the site could let in without home"),
  until: z.number().optional().describe("When it would lose the first of them, in milliseconds since 1970"),
  attaches: z.int().optional().describe("The most attaches of one member, where there is a limit"),
});
const site = z.object({
  host: z.string(),
  plmn: z.string(),
  kind: z.enum(["edge", "serving"]),
  via: z.string().describe("The peer that it asks through: itself, or a relay"),
  connected: z.boolean().describe("Whether that peer is connected to this process"),
  behind: z.boolean().describe("It has yet to hear of a change, and goes on with what that change voids"),
  protocols: z.array(reserve),
  until: z.number().optional().describe("The earliest of its protocols'; absent if it could let nobody in"),
  at: z.number().describe("When it last asked, in milliseconds since 1970"),
});

export function addSiteRoutes(app: OpenAPIHono, store: Store, peers: () => ConnectedPeer[]): void {
  addRoute(app, "GET /groups/{name}/sites", {
    summary: "List who holds a group's grants or stock, and for how long each could go on without home",
    params: z.object({ name: groupName }),
    reply: z.object({ items: z.array(site) }),
    async handle({ params }): Promise<object> {
      const sites = await sitesOf(store, await groupNamed(store, params.name), Date.now());
      const connected = peers();
      const items = sites.map((each) => {
        const peer = connected.find(({ host }) => sameHost(host, each.via));
        // An edge that has no stock yet is known only by its connection.
        const isEdge = peer?.kind === "edge" && sameHost(peer.host, each.host);
        return { ...each, kind: isEdge ? "edge" : each.kind, connected: !!peer };
      });
      return { items };
    },
  });
}
