import { randomBytes } from "node:crypto";
import { systemEnv } from "../../core/env.ts";
import { MusterError } from "../../core/errors.ts";
import { parseStored, stringifyStored } from "../../core/stored.ts";
import type { SubscriberKey } from "../../crypto/algorithm.ts";
import { equal, join } from "../../crypto/bytes.ts";
import { prf } from "../../crypto/hash.ts";
import { KeyBox } from "../../crypto/key-box.ts";
import { seal, unseal } from "../../crypto/seal.ts";
import type { MasterKey } from "./master-key.ts";

const WRAP_CONTEXT = "data key";
/** The first byte of a stored key says what follows it. */
const MILENAGE = 1;
const TUAK = 2;

/** A new data key, encrypted under the master key. */
export function newDataKey(master: MasterKey): Buffer {
  return seal(master.key, randomBytes(12), randomBytes(32), WRAP_CONTEXT);
}

export const opens = (master: MasterKey, wrapped: Buffer): boolean => !!unseal(master.key, wrapped, WRAP_CONTEXT);

/** The same data key, under another master key. */
export function rewrap(wrapped: Buffer, from: MasterKey, to: MasterKey): Buffer {
  return seal(to.key, randomBytes(12), unseal(from.key, wrapped, WRAP_CONTEXT) as Buffer, WRAP_CONTEXT);
}

function damaged(row: string): never {
  throw new MusterError("store-unavailable", `the stored ${row} is damaged: it does not decrypt`);
}

/** Encrypts what is kept at rest. `row` names a value's place, so a value moved to another row does not open. */
export class Vault {
  readonly #firstHomeSecret: Buffer;
  readonly #sealingKey: Buffer;
  readonly #namingKey: Buffer;
  readonly #simKeys: KeyBox;

  constructor(master: MasterKey, wrappedDataKey: Buffer, path: string) {
    const dataKey = unseal(master.key, wrappedDataKey, WRAP_CONTEXT);
    if (!dataKey) throw new MusterError("master-key", `wrong master key: ${master.source} does not open ${path}`);
    this.#sealingKey = prf(dataKey, "store sealing key");
    this.#firstHomeSecret = prf(dataKey, "first home key");
    this.#namingKey = prf(dataKey, "store naming key");
    this.#simKeys = new KeyBox(prf(dataKey, "store SIM cipher key"), prf(dataKey, "store SIM MAC key"));
  }

  /** See `homeKeys`. */
  get firstHomeSecret(): Buffer {
    return this.#firstHomeSecret;
  }

  seal(row: string, plaintext: Buffer): Buffer {
    // Never a seeded Env's randomness: a second run would repeat its nonces.
    return seal(this.#sealingKey, systemEnv.random(12), plaintext, row);
  }

  unseal(row: string, sealed: Buffer): Buffer {
    return unseal(this.#sealingKey, sealed, row) ?? damaged(row);
  }

  sealValue(row: string, value: unknown): Buffer {
    return this.seal(row, Buffer.from(stringifyStored(value)));
  }

  unsealValue(row: string, sealed: Buffer): unknown {
    return parseStored(this.unseal(row, sealed).toString());
  }

  sealKey(imsi: string, { algorithm, k, opc, resBits = 64, iterations = 1 }: SubscriberKey): Buffer {
    const parts = algorithm === "tuak" ? [Buffer.of(TUAK, resBits, iterations), opc, k] : [Buffer.of(MILENAGE), k, opc];
    return this.#simKeys.seal(systemEnv.random(12), join(...parts), imsi);
  }

  unsealKey(imsi: string, sealed: Buffer): SubscriberKey {
    return this.#keyIn(imsi, this.#simKeys.unseal(sealed, imsi));
  }

  /** Quicker than one by one. A key that does not open is an Error in its place. */
  unsealKeys(rows: readonly (readonly [imsi: string, sealed: Buffer, ...unknown[]])[]): (SubscriberKey | Error)[] {
    const opened = this.#simKeys.unsealAll(rows);
    return rows.map(([imsi], at): SubscriberKey | Error => {
      try {
        return this.#keyIn(imsi, opened[at]);
      } catch (error) {
        return error as Error;
      }
    });
  }

  #keyIn(imsi: string, bytes: Buffer | undefined): SubscriberKey {
    if (!bytes) damaged(`key of ${imsi}`);
    if (bytes[0] === TUAK) {
      const [, resBits, iterations] = bytes;
      return { algorithm: "tuak", k: bytes.subarray(35), opc: bytes.subarray(3, 35), resBits, iterations };
    }
    if (bytes[0] !== MILENAGE) {
      throw new MusterError("unsupported-version", `the key of ${imsi} is for an unknown algorithm; upgrade Muster`);
    }
    return { algorithm: "milenage", k: bytes.subarray(1, 17), opc: bytes.subarray(17) };
  }

  /** A stored key that is damaged is like no other. */
  sameKey(imsi: string, a: Buffer, b: Buffer): boolean {
    const [first, second] = [this.#simKeys.unseal(a, imsi), this.#simKeys.unseal(b, imsi)];
    return !!first && !!second && equal(first, second);
  }

  /** A stand-in for a name that must be found again but not read. */
  blind(name: string): string {
    return prf(this.#namingKey, "store row name", Buffer.from(name)).toString("base64url", 0, 18);
  }
}
