import { type OpenAPIHono, z } from "@hono/zod-openapi";
import { groupNamed } from "../../home/policy.ts";
import type { Group } from "../../protocols/shared/group.ts";
import { checkPolicy, defaultPolicy, policySchema as policy } from "../../protocols/shared/policy.ts";
import type { Store } from "../../store/store.ts";
import { addRoute, imsi, imsiPrefix, limit, groupName as name } from "./routes.ts";

const group = z
  .object({ name: z.string(), gid: z.int(), size: z.int(), slots: z.int(), version: z.int(), policy })
  .openapi("Group");
const selection = z.union(
  [z.strictObject({ imsiPrefix }), z.strictObject({ imsis: z.array(imsi) })],
  "expected imsiPrefix or imsis",
);
const changed = z.object({ changed: z.int() });

const grant = z.object({
  id: z.int(),
  at: z.number().describe("Milliseconds since 1970"),
  gid: z.int(),
  originHost: z.string(),
  peer: z.string(),
  plmn: z.string(),
  protocol: z.string(),
  exchange: z.string(),
  scope: z.string().optional(),
});

export function addGroupRoutes(app: OpenAPIHono, store: Store): void {
  const params = z.object({ name });
  const find = (input: { name: string }): Promise<Group> => groupNamed(store, input.name);

  addRoute(app, "GET /groups", {
    summary: "List groups",
    reply: z.object({ items: z.array(group) }),
    handle: async () => ({ items: await store.groups() }),
  });
  addRoute(app, "POST /groups", {
    summary: "Make a group",
    body: z.strictObject({ name, policy: policy.partial().optional(), members: selection.optional() }),
    reply: group,
    status: 201,
    handle: ({ body, store }) =>
      store.createGroup(body.name, checkPolicy({ ...defaultPolicy(), ...body.policy }), body.members),
  });
  addRoute(app, "GET /groups/{name}", {
    summary: "Show a group",
    params,
    reply: group,
    handle: ({ params }) => find(params),
  });
  addRoute(app, "DELETE /groups/{name}", {
    summary: "Delete a group; its members stay subscribers",
    params,
    handle: async ({ params, store }) => store.deleteGroup((await find(params)).gid),
  });
  addRoute(app, "GET /groups/{name}/policy", {
    summary: "Show a group's policy",
    params,
    reply: policy,
    handle: async ({ params }) => (await find(params)).policy,
  });
  addRoute(app, "PATCH /groups/{name}/policy", {
    summary: "Replace the given fields of a group's policy",
    params,
    body: policy.partial(),
    reply: policy,
    async handle({ params, body, store }): Promise<object> {
      const found = await find(params);
      const next = checkPolicy({ ...found.policy, ...body });
      await store.setPolicy(found.gid, next);
      return next;
    },
  });
  addRoute(app, "GET /groups/{name}/members", {
    summary: "List the enabled members among `limit` slots",
    params,
    query: z.object({
      from: z.coerce
        .number()
        .int()
        .min(0)
        .max(2 ** 30)
        .default(0),
      limit,
    }),
    reply: z.object({ items: z.array(z.object({ slot: z.int(), imsi })), next: z.int().optional() }),
    async handle({ params, query }): Promise<object> {
      const { gid, slots } = await find(params);
      const end = query.from + query.limit;
      return { items: await store.members(gid, query.from, end), next: end < slots ? end : undefined };
    },
  });
  for (const [verb, change] of [
    ["add", "addMembers"],
    ["remove", "removeMembers"],
  ] as const) {
    addRoute(app, `POST /groups/{name}/${verb}`, {
      summary: `${verb === "add" ? "Add" : "Remove"} members`,
      params,
      body: selection,
      reply: changed,
      handle: async ({ params, body, store }) => ({ changed: await store[change]((await find(params)).gid, body) }),
    });
  }
  addRoute(app, "POST /groups/{name}/rekey", {
    summary: "Renew a group's keys",
    params,
    handle: async ({ params, store }) => store.rekeyGroup((await find(params)).gid),
  });
  addRoute(app, "GET /grants", {
    summary: "List who got which grant, newest first",
    query: z.object({
      group: name.optional(),
      originHost: z
        .string()
        .regex(/^[ -~]+$/)
        .optional(),
      before: z.coerce.number().int().optional(),
      limit,
    }),
    reply: z.object({ items: z.array(grant) }),
    async handle({ query }): Promise<object> {
      const gid = query.group === undefined ? undefined : (await groupNamed(store, query.group)).gid;
      return { items: await store.grants({ ...query, gid }) };
    },
  });
}
