import { type OpenAPIHono, z } from "@hono/zod-openapi";
import { groupNamed } from "../../home/policy.ts";
import { summariser } from "../../home/summary.ts";
import { notASubscriber, whereabouts } from "../../home/whereabouts.ts";
import { toNewSubscriber } from "../../key-files/fields.ts";
import { DELIVERY_KINDS } from "../../store/deliveries.ts";
import type { Store } from "../../store/store.ts";
import { profileSchema } from "../../subscription/profile.ts";
import { addRoute, flag, groupName, imsi, imsiPrefix, limit } from "./routes.ts";

const summary = z.object({
  imsi,
  enabled: z.boolean(),
  algorithm: z.string(),
  amf: z.string(),
  sqn: z.int(),
  group: z.string().nullable(),
  slot: z.int().nullable(),
  profile: profileSchema.optional(),
});

const location = z.object({
  host: z.string(),
  realm: z.string(),
  plmn: z.string(),
  at: z.number().describe("Milliseconds since 1970"),
  imei: z.string().optional(),
  purged: z.boolean().optional(),
  core: z.looseObject({}).optional().describe("In 5G: its `amf`, its `sessions` and the `subscriptions` to its data"),
});
const nodes = z.array(z.object({ host: z.string(), plmn: z.string() }));
const waiting = z.object({
  node: z.string(),
  kind: z.enum([...DELIVERY_KINDS, "review"]),
  what: z.string(),
  since: z.number().describe("Milliseconds since 1970"),
  tries: z.int(),
  trouble: z.string().optional(),
});
const detail = summary
  .extend({
    location: location.optional(),
    sessions: nodes.describe("The serving nodes that have a session of it under a group protocol"),
    holders: nodes.describe("The nodes that hold its group's grants or stock"),
    waiting: z.array(waiting).describe("What nodes have yet to learn of it"),
  })
  .openapi("Subscriber");

const hex = z.string().max(200).meta({ writeOnly: true });
const keys = z.strictObject({
  algorithm: z.enum(["milenage", "tuak"]).optional(),
  k: hex,
  opc: hex.optional().describe("OPc, or TUAK's TOPc"),
  op: hex.optional().describe("In place of opc"),
  amf: z.string().max(6).optional(),
  sqn: z.int().min(0).optional().describe("Never lowers the stored one"),
  resBits: z.int().optional(),
  iterations: z.int().optional(),
});

export function addSubscriberRoutes(app: OpenAPIHono, store: Store): void {
  const params = z.object({ imsi });
  async function show(id: string): Promise<object> {
    const subscriber = await store.subscriber(id);
    const where = await whereabouts(store, id, subscriber);
    if (!subscriber) throw notASubscriber(id, where);
    return { ...(await summariser(store))(subscriber), ...where };
  }

  addRoute(app, "GET /subscribers", {
    summary: "List subscribers in IMSI order",
    query: z.object({
      imsiPrefix: imsiPrefix.optional(),
      search: z
        .string()
        .regex(/^\+?\d{1,15}$/, "expected the start of an IMSI, or an MSISDN")
        .optional(),
      group: groupName.optional(),
      enabled: flag,
      attached: flag,
      after: imsi.optional(),
      limit,
    }),
    reply: z.object({
      items: z.array(summary.extend({ servedBy: nodes.describe("The nodes that serve it now") })),
      next: imsi.optional().describe("The next page's after. Under a filter, a page may be short and still have one"),
    }),
    async handle({ query }): Promise<object> {
      const summarise = await summariser(store);
      const gid = query.group === undefined ? undefined : (await groupNamed(store, query.group)).gid;
      const { items, next } = await store.findSubscribers({ ...query, gid, search: query.search?.replace("+", "") });
      const servers = await store.servers(items.map(({ imsi }) => imsi));
      return { items: items.map((each) => ({ ...summarise(each), servedBy: servers.get(each.imsi) ?? [] })), next };
    },
  });
  addRoute(app, "POST /subscribers/batch", {
    summary: "Enable, disable or remove many subscribers",
    body: z.strictObject({ imsis: z.array(imsi).max(1000), action: z.enum(["enable", "disable", "remove"]) }),
    reply: z.object({ done: z.int(), failed: z.array(z.object({ imsi, message: z.string() })) }),
    async handle({ body, store }): Promise<object> {
      const left = new Set(body.imsis);
      const done = await store.changeSubscribers([...left], body.action);
      for (const imsi of done) left.delete(imsi);
      return { done: done.length, failed: [...left].map((imsi) => ({ imsi, message: "it is not a subscriber" })) };
    },
  });
  addRoute(app, "GET /subscribers/{imsi}", {
    summary: "Show a subscriber, the nodes that serve it, and what they have yet to learn",
    params,
    reply: detail,
    handle: ({ params }) => show(params.imsi),
  });
  addRoute(app, "PUT /subscribers/{imsi}", {
    summary: "Add a subscriber, or replace its keys",
    params,
    body: keys,
    reply: detail,
    async handle({ params, body, store }): Promise<object> {
      const fields = Object.fromEntries(
        Object.entries({ ...body, ...params }).map(([name, value]) => [name, `${value}`]),
      );
      await store.putSubscribers([toNewSubscriber(fields, { shortImsis: true, sqnBase: "decimal" })]);
      return show(params.imsi);
    },
  });
  addRoute(app, "PATCH /subscribers/{imsi}", {
    summary: "Enable or disable a subscriber, or replace its profile",
    params,
    body: z.strictObject({ enabled: z.boolean().optional(), profile: profileSchema.nullable().optional() }),
    reply: detail,
    async handle({ params, body: { enabled, profile }, store }): Promise<object> {
      if (profile !== undefined) await store.setProfile(params.imsi, profile ?? undefined);
      if (enabled !== undefined) await store.setEnabled(params.imsi, enabled);
      return show(params.imsi);
    },
  });
  addRoute(app, "DELETE /subscribers/{imsi}", {
    summary: "Delete a subscriber and its keys",
    params,
    handle: ({ params, store }) => store.removeSubscriber(params.imsi),
  });
}
