/** What may be kept in a database, a state file or a device's credentials. */
export type Stored = null | undefined | boolean | number | string | Buffer | readonly Stored[] | StoredRecord;
export type StoredRecord = { readonly [key: string]: Stored };

// A replacer and a reviver would say the same, more slowly.

function toJson(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Buffer.isBuffer(value)) return { $hex: value.toString("hex") };
  if (Array.isArray(value)) return value.map(toJson);
  const copy: Record<string, unknown> = { ...value };
  for (const key in copy) copy[key] = toJson(copy[key]);
  return copy;
}

function fromJson(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  const record = value as Record<string, unknown>;
  if (typeof record.$hex === "string") return Buffer.from(record.$hex, "hex");
  for (const key of Object.keys(record)) if (typeof record[key] === "object") record[key] = fromJson(record[key]);
  return record;
}

/** JSON in which bytes stand as `{"$hex": "…"}`. */
export const stringifyStored = (value: unknown): string => JSON.stringify(toJson(value));
export const parseStored = (text: string): unknown => fromJson(JSON.parse(text));
