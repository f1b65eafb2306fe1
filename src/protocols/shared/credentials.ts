import { z } from "zod";
import { MusterError } from "../../core/errors.ts";
import { PackedTexts } from "../../core/packed-texts.ts";
import { parseStored, stringifyStored } from "../../core/stored.ts";
import { keyFault, type SubscriberKey } from "../../crypto/algorithm.ts";
import type { SqnArray } from "../../crypto/usim.ts";
import { isImsi } from "../../wire/identity.ts";
import type { Membership } from "../protocol.ts";

const FORMAT = "muster-credentials";
const VERSION = 1;

/** Everything that one device keeps. It holds the device's keys, and attaching changes it. */
export interface Credentials {
  imsi: string;
  key: SubscriberKey;
  sqnArray: SqnArray;
  group?: Membership;
  /** Each protocol's own state, by protocol name. */
  protocols: Record<string, unknown>;
}

const bytes = z.instanceof(Buffer, { error: "expected bytes" });
const count = z.int().optional();

const key = z
  .object({ algorithm: z.enum(["milenage", "tuak"]), k: bytes, opc: bytes, resBits: count, iterations: count })
  .superRefine((value, context): void => {
    const fault = keyFault(value);
    if (fault) context.addIssue(fault);
  });

const schema = z.object({
  imsi: z.string().refine(isImsi, "expected 6 to 15 digits"),
  key,
  sqnArray: z.array(z.int().min(0)).max(32),
  group: z.object({ gid: z.int().min(0), slot: z.int().min(0) }).optional(),
  protocols: z.record(z.string(), z.unknown()),
});

/** One line of JSON. */
export function formatCredentials(credentials: Credentials): string {
  return stringifyStored({ format: FORMAT, version: VERSION, ...credentials });
}

export function parseCredentials(line: string): Credentials {
  let stored: { format?: unknown; version?: unknown } | null;
  try {
    stored = parseStored(line) as typeof stored;
  } catch {
    // The parser's own message quotes the text, which holds keys.
    stored = null;
  }
  if (stored?.format !== FORMAT) {
    throw new MusterError("invalid-input", "these are not Muster credentials; `muster groups credentials` makes them");
  }
  if (stored.version !== VERSION) {
    throw new MusterError(
      "unsupported-version",
      `the credentials have format version ${Number(stored.version)}; this release reads version ${VERSION}`,
    );
  }
  const result = schema.safeParse(stored);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  throw new MusterError("invalid-input", `the credentials are damaged at ${issue?.path.join(".")}: ${issue?.message}`);
}

/** The credentials of a fleet, packed. What it gives is a copy. */
export class PackedCredentials {
  readonly #texts = new PackedTexts();

  get length(): number {
    return this.#texts.length;
  }

  get(index: number): Credentials {
    return parseStored(this.#texts.get(index)) as Credentials;
  }

  /** An index of `length` adds one. */
  set(index: number, credentials: Credentials): void {
    this.#texts.set(index, stringifyStored(credentials));
  }
}
