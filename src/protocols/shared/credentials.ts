import { z } from "zod";
import { MusterError } from "../../core/errors.ts";
import { PackedValues } from "../../core/packed-values.ts";
import { parseStored, stringifyStored } from "../../core/stored.ts";
import { type DeviceKey, keyFault, rootKey } from "../../crypto/algorithm.ts";
import type { SqnArray } from "../../crypto/usim.ts";
import { isImsi } from "../../wire/identity.ts";
import type { Membership } from "../protocol.ts";
import { HOME_KEY } from "./enrolment/keys.ts";

const FORMAT = "muster-credentials";
/** Credentials with K stay at the version that every release reads. */
const WITH_K = 1;
const WITH_CARD = 2;

/** Everything that one device keeps. It holds the device's keys, and attaching changes it. */
export interface Credentials {
  imsi: string;
  key: DeviceKey;
  sqnArray: SqnArray;
  group?: Membership;
  /** Home's public key, as `formatHomeKey` writes it. */
  homeKey?: string | undefined;
  /** When the device enrols again, by its own clock. */
  renewAt?: number | undefined;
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

const common = {
  imsi: z.string().refine(isImsi, "expected 6 to 15 digits"),
  group: z.object({ gid: z.int().min(0), slot: z.int().min(0) }).optional(),
  protocols: z.record(z.string(), z.unknown()),
  renewAt: count,
  homeKey: z.string().regex(HOME_KEY, "expected an id, a colon and 64 hex digits").optional(),
};

const withK = z.object({ ...common, key, sqnArray: z.array(z.int().min(0)).max(32) });

const withCard = z
  .object({
    ...common,
    root: bytes.refine(({ length }) => length === 32, "expected 32 bytes").optional(),
  })
  .refine(({ root, group }) => !root === !group, { path: ["root"], error: "a root and a group come together" })
  .transform(({ root, ...rest }): Credentials => ({ ...rest, key: { root }, sqnArray: [] }));

/** What a device with this card starts from. It leaves K behind, and enrols as soon as it can. */
export function credentialsForCard(imsi: string, stored: Credentials | undefined): Credentials {
  if (!stored) return { imsi, key: { root: undefined }, sqnArray: [], protocols: {} };
  if (stored.imsi !== imsi) {
    throw new MusterError("invalid-input", `the credentials are of another card: ${stored.imsi}, and this is ${imsi}`);
  }
  if (!("k" in stored.key)) return stored;
  return { ...stored, key: { root: stored.group && rootKey(stored.key) }, sqnArray: [], renewAt: 0 };
}

/** One line of JSON. */
export function formatCredentials(credentials: Credentials): string {
  const { key, sqnArray: _, ...rest } = credentials;
  const fields = "k" in key ? { version: WITH_K, ...credentials } : { version: WITH_CARD, ...rest, root: key.root };
  return stringifyStored({ format: FORMAT, ...fields });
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
  if (stored.version !== WITH_K && stored.version !== WITH_CARD) {
    throw new MusterError(
      "unsupported-version",
      `the credentials have format version ${Number(stored.version)}; this release reads versions ${WITH_K} and ${WITH_CARD}`,
    );
  }
  const result = (stored.version === WITH_K ? withK : withCard).safeParse(stored);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  throw new MusterError("invalid-input", `the credentials are damaged at ${issue?.path.join(".")}: ${issue?.message}`);
}

/** The credentials of a fleet, packed. What it gives is a copy. */
export class PackedCredentials {
  readonly #values = new PackedValues();

  get length(): number {
    return this.#values.length;
  }

  get(index: number): Credentials {
    return this.#values.get(index) as Credentials;
  }

  /** An index of `length` adds one. */
  set(index: number, credentials: Credentials): void {
    this.#values.set(index, credentials);
  }
}
