import type { Entry, Fields, Json, Unread } from "./fields.ts";
import { isIgnored } from "./unused.ts";

// A reader takes out of a document what it understands. Whatever is left was not used, and is reported.

const MAX_DEPTH = 16;

export type Reading = { fields: Fields; profile?: Json };

export function take(holder: Json, name: string | number): Json {
  const value = holder?.[name];
  if (value !== undefined && typeof holder === "object") holder[name] = undefined;
  return value ?? undefined;
}

/** Takes a single value. MongoDB's extended JSON wraps numbers. */
export function text(holder: Json, name: string | number): string | undefined {
  const value = take(holder, name);
  const inner = value?.$numberLong ?? value?.$numberInt ?? value?.$numberDouble ?? value;
  if (inner === undefined) return undefined;
  return typeof inner === "object" ? "?" : String(inner);
}

export function number(holder: Json, name: string): number | undefined {
  const value = text(holder, name);
  return value ? Number(value) : undefined;
}

export const listOf = (value: Json): Json[] => (Array.isArray(value) ? value : []);
export const orNone = <T>(items: T[]): T[] | undefined => (items.length > 0 ? items : undefined);

function leaves(value: Json, path: string, depth: number, visit: (path: string, remove: () => Json) => void): void {
  for (const name in value) {
    const inner = value[name];
    if (inner === undefined || inner === null || inner === "") continue;
    const here = Array.isArray(value) || name.startsWith("$") ? path : path ? `${path}.${name}` : name;
    if (typeof inner === "object" && depth < MAX_DEPTH) leaves(inner, here, depth + 1, visit);
    else visit(here, () => text(value, name));
  }
}

export function entryOf(line: number, document: Json, read: (document: Json) => Reading, ignore?: string[]): Entry {
  const unread: Unread = [];
  const note = (path: string, remove: () => Json): void => void unread.push([path, remove()]);
  try {
    if (ignore) leaves(document, "", 0, (path, remove) => isIgnored(path, ignore) && note(path, remove));
    const { fields, profile } = read(document);
    leaves(document, "", 0, note);
    return { line, fields, profile, unread };
  } catch (error) {
    return { line, fault: error instanceof TypeError ? "a field has the wrong shape" : (error as Error).message };
  }
}
