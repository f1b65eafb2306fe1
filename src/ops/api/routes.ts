import { type OpenAPIHono, type RouteConfig, z } from "@hono/zod-openapi";
import type { Context } from "hono";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import type { ZodObject, ZodType } from "zod";
import type { Store } from "../../store/store.ts";
import { withoutKeys } from "../without-keys.ts";

const failure = z.object({ error: z.object({ code: z.string(), message: z.string() }) }).openapi("Failure");
const json = (schema: ZodType): { "application/json": { schema: ZodType } } => ({ "application/json": { schema } });

const FILE = { "application/octet-stream": { schema: { type: "string", format: "binary" } } };

export function refuse(c: Context, status: ContentfulStatusCode, code: string, message: string): Response {
  return c.json({ error: { code, message: withoutKeys(message) } }, status);
}

export interface Session {
  name: string;
  readOnly: boolean;
}

interface Caller {
  session: Session;
  /** Changes go through this store, which records who made them. */
  store: Store;
  request: Request;
}

interface Route<Params extends ZodObject, Query extends ZodObject, Body extends ZodType, Reply extends ZodType> {
  summary: string;
  params?: Params;
  query?: Query;
  headers?: ZodObject;
  body?: Body;
  /** The body is a file, which `handle` reads from the request. */
  upload?: true;
  /** Only its fields are sent, so a key cannot leave by accident. Without it the status is 204. */
  reply?: Reply;
  status?: 201;
  handle(input: Caller & { params: z.output<Params>; query: z.output<Query>; body: z.output<Body> }): Promise<unknown>;
}

/** Adds one route, and its entry in the OpenAPI document. `line` is a method and a path, such as `GET /groups`. */
export function addRoute<P extends ZodObject, Q extends ZodObject, B extends ZodType, R extends ZodType>(
  app: OpenAPIHono,
  line: string,
  { summary, params, query, headers, body, upload, reply, status, handle }: Route<P, Q, B, R>,
): void {
  const [method = "", path = ""] = line.split(" ");
  const success = reply ? (status ?? 200) : 204;
  const config = {
    method: method.toLowerCase(),
    path: `/v1${path}`,
    summary,
    tags: [path.split("/")[1]],
    request: {
      params,
      query,
      headers,
      body: (body || upload) && { required: true, content: body ? json(body) : FILE },
    },
    responses: {
      [success]: { description: "Done", content: reply && json(reply) },
      default: { description: "Refused", content: json(failure) },
    },
  } as RouteConfig;
  async function answer(c: Context): Promise<Response> {
    const valid = (part: string): never => c.req.valid(part as never);
    const caller: Caller = { session: c.get("session"), store: c.get("store"), request: c.req.raw };
    const result = await handle({ ...caller, params: valid("param"), query: valid("query"), body: valid("json") });
    return reply ? c.json(reply.parse(result) as object, status ?? 200) : c.body(null, 204);
  }
  app.openapi(config, answer as never);
}

export const imsi = z.string().regex(/^\d{6,15}$/, "expected 6 to 15 digits");
export const imsiPrefix = z.string().regex(/^\d{1,15}$/, "expected 1 to 15 digits");
export const flag = z.stringbool().optional();
export const limit = z.coerce.number().int().min(1).max(1000).default(100);
export const groupName = z
  .string()
  .regex(/^\P{C}{1,64}$/u, "expected 1 to 64 printable characters")
  .meta({ pattern: undefined });
