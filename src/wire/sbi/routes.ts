import type { ZodType } from "zod";
import { Problem } from "./problem.ts";

export const JSON_TYPE = "application/json";
const MAX_DEPTH = 32;
const MAX_NAMED_FAULTS = 5;

export interface Reply {
  status: number;
  body?: unknown;
  contentType?: string;
  /** Absolute, as stock cores need it. */
  location?: string;
}

export interface SbiRequest<Caller> {
  caller: Caller;
  /** The scheme and authority under which the caller reached this node. */
  origin: string;
  /** As it came, without the query. */
  path: string;
  /** What stood for each `:name` of the route's path, in order. */
  params: string[];
  query: string;
  contentType: string | undefined;
  body: Buffer;
}

export interface Route<Caller> {
  /** For metrics and the log. */
  name: string;
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** Such as `/nudm-sdm/v2/:supi/am-data`. */
  path: string;
  handle(request: SbiRequest<Caller>): Reply | Promise<Reply>;
}

function decoded(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    throw new Problem(400, "INVALID_MSG_FORMAT", "the path has a broken percent escape");
  }
}

export function router<Caller>(
  routes: readonly Route<Caller>[],
): (method: string, path: string) => { route: Route<Caller>; params: string[] } {
  const patterns = routes.map((route) => ({ route, parts: route.path.split("/") }));
  return (method, path) => {
    const segments = path.split("/");
    let known = false;
    for (const { route, parts } of patterns) {
      if (parts.length !== segments.length || !parts.every((part, at) => part[0] === ":" || part === segments[at]))
        continue;
      if (route.method === method)
        return { route, params: segments.filter((_, at) => parts[at]?.[0] === ":").map(decoded) };
      known = true;
    }
    throw known
      ? new Problem(405, "METHOD_NOT_ALLOWED", "this resource does not take that method")
      : new Problem(404, "RESOURCE_URI_STRUCTURE_NOT_FOUND", "this node has no such resource");
  };
}

function isTooDeep(value: unknown, left: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return left === 0 || Object.values(value).some((item) => isTooDeep(item, left - 1));
}

/** The request's JSON. No error quotes it, since it may hold a key. */
export function bodyOf<T>(
  { body, contentType }: Pick<SbiRequest<unknown>, "body" | "contentType">,
  schema: ZodType<T>,
): T {
  if (body.length > 0 && !/^application\/([\w.-]+\+)?json\b/i.test(contentType ?? "")) {
    throw new Problem(415, "UNSUPPORTED_MEDIA_TYPE", `the body must be ${JSON_TYPE}`);
  }
  let value: unknown;
  try {
    value = JSON.parse(body.toString());
  } catch {
    throw new Problem(400, "INVALID_MSG_FORMAT", body.length > 0 ? "the body is not JSON" : "the body is missing");
  }
  if (isTooDeep(value, MAX_DEPTH))
    throw new Problem(400, "INVALID_MSG_FORMAT", `the body is nested over ${MAX_DEPTH} deep`);
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const faults = result.error.issues
    .slice(0, MAX_NAMED_FAULTS)
    .map(({ path, message }) => ({ param: `/${path.join("/")}`.slice(0, 200), reason: message }));
  const missing = faults[0]?.reason.endsWith("received undefined");
  const detail = faults.map(({ param, reason }) => `${param}: ${reason}`).join("; ");
  throw new Problem(400, missing ? "MANDATORY_IE_MISSING" : "MANDATORY_IE_INCORRECT", detail, faults);
}
