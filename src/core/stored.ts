/** What may be kept in a database, a state file or a device's credentials. */
export type Stored = null | undefined | boolean | number | string | Buffer | readonly Stored[] | StoredRecord;
export type StoredRecord = { readonly [key: string]: Stored };

/** JSON in which bytes stand as `{"$hex": "…"}`. */
export function stringifyStored(value: unknown): string {
  return JSON.stringify(value, function (this: Record<string, unknown>, key: string, item: unknown): unknown {
    const original = this[key];
    return Buffer.isBuffer(original) ? { $hex: original.toString("hex") } : item;
  });
}

export function parseStored(text: string): unknown {
  return JSON.parse(text, (_key: string, item: { $hex?: unknown } | null): unknown =>
    typeof item?.$hex === "string" ? Buffer.from(item.$hex, "hex") : item,
  );
}
