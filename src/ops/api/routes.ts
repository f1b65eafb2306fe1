import { type OpenAPIHono, type RouteConfig, z } from "@hono/zod-openapi";
import type { Context } from "hono";
import type { ZodObject, ZodType } from "zod";

const failure = z.object({ error: z.object({ code: z.string(), message: z.string() }) }).openapi("Failure");
const json = (schema: ZodType): { "application/json": { schema: ZodType } } => ({ "application/json": { schema } });

interface Route<Params extends ZodObject, Query extends ZodObject, Body extends ZodType, Reply extends ZodType> {
  summary: string;
  params?: Params;
  query?: Query;
  body?: Body;
  /** Only its fields are sent, so a key cannot leave by accident. Without it the status is 204. */
  reply?: Reply;
  status?: 201;
  handle(input: { params: z.output<Params>; query: z.output<Query>; body: z.output<Body> }): Promise<unknown>;
}

/** Adds one route, and its entry in the OpenAPI document. `line` is a method and a path, such as `GET /groups`. */
export function addRoute<P extends ZodObject, Q extends ZodObject, B extends ZodType, R extends ZodType>(
  app: OpenAPIHono,
  line: string,
  { summary, params, query, body, reply, status, handle }: Route<P, Q, B, R>,
): void {
  const [method = "", path = ""] = line.split(" ");
  const success = reply ? (status ?? 200) : 204;
  const config = {
    method: method.toLowerCase(),
    path: `/v1${path}`,
    summary,
    tags: [path.split("/")[1]],
    request: { params, query, body: body && { required: true, content: json(body) } },
    responses: {
      [success]: { description: "Done", content: reply && json(reply) },
      default: { description: "Refused", content: json(failure) },
    },
  } as RouteConfig;
  async function answer(c: Context): Promise<Response> {
    const valid = (part: string): never => c.req.valid(part as never);
    const result = await handle({ params: valid("param"), query: valid("query"), body: valid("json") });
    return reply ? c.json(reply.parse(result) as object, status ?? 200) : c.body(null, 204);
  }
  app.openapi(config, answer as never);
}

export const imsi = z.string().regex(/^\d{6,15}$/, "expected 6 to 15 digits");
export const imsiPrefix = z.string().regex(/^\d{1,15}$/, "expected 1 to 15 digits");
export const limit = z.coerce.number().int().min(1).max(1000).default(100);
