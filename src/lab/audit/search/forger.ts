import type { Random } from "../../../core/env.ts";
import { MusterError } from "../../../core/errors.ts";
import type { Shape } from "../../../wire/fields.ts";
import type { Heard } from "../heard.ts";
import { fits, type Kind, type Value, valuesOf } from "./kinds.ts";

/** A number stands for itself. `moved` counts back through the values that were heard and that fit. */
export type Change = "least" | "most" | "next" | "random" | number | { moved: number };

/** How to make a message. It holds no bytes, so it can be tried on another device, or on another day. */
export interface Forgery {
  kind: Kind;
  /**
   * `built` takes each field from the last one heard of that name. `mirrored` and `reversed` take the fields of the
   * message that they answer, in or against their order. The others start from the first or the last message of this kind.
   */
  from: "built" | "mirrored" | "reversed" | "first" | "last";
  changes: Record<string, Change>;
}

const REMEMBERED = 200;
const SOME_BYTES = 8;
/** A field this short may echo the start of a longer one in the message that it answers. */
const ECHO_BYTES = 4;

export function describeForgery({ kind, from, changes }: Forgery): string {
  const origin = {
    built: "a forged",
    mirrored: "a mirrored",
    reversed: "a reversed",
    first: "an old",
    last: "the last",
  }[from];
  const said = Object.entries(changes).map(
    ([path, change]) => `${path.replace("?", "")}: ${typeof change === "object" ? "another field's" : change}`,
  );
  return `${origin} ${kind.message.name}${said.length > 0 ? ` (${said.join(", ")})` : ""}`;
}

/** What the adversary has heard, and what it makes of it. It never looks at link addresses. */
export class Forger {
  readonly #first = new Map<string, Heard>();
  readonly #last = new Map<string, Heard>();
  /** By name, and then by size, since two messages may use one name for different things. */
  readonly #named = new Map<string, Map<number, Value>>();
  readonly #recent: Value[] = [];
  readonly #random: Random;

  constructor(random: Random) {
    this.#random = random;
  }

  hear(packet: Heard): void {
    const { type } = packet.message;
    if (!this.#first.has(type)) this.#first.set(type, packet);
    this.#last.set(type, packet);
    for (const [name, value] of valuesOf(packet.message)) {
      const sizes = this.#named.get(name) ?? new Map<number, Value>();
      const size = Buffer.isBuffer(value) ? value.length : -1;
      sizes.delete(size);
      this.#named.set(name, sizes.set(size, value));
      this.#recent.unshift(value);
    }
    this.#recent.length = Math.min(this.#recent.length, REMEMBERED);
  }

  /** The last message of this kind that was heard. */
  heard({ message }: Kind): Heard | undefined {
    return this.#last.get(message.name);
  }

  /** Undefined where the codec cannot carry these values. */
  forge({ kind, from, changes }: Forgery, answering?: Heard): Buffer | undefined {
    const model = from === "first" ? this.#first.get(kind.message.name) : this.heard(kind);
    const mirror =
      from === "mirrored" || from === "reversed" ? valuesOf(answering?.message).map(([, value]) => value) : [];
    if (from === "reversed") mirror.reverse();
    const keepsModel = from === "first" || from === "last";

    const fill = (shape: Shape, path: string, old: unknown): unknown => {
      if (shape.kind === "struct") {
        const fields = Object.entries(shape.fields).map(([name, field]) => [
          name,
          fill(field, path ? `${path}.${name}` : name, (old as Record<string, unknown> | undefined)?.[name]),
        ]);
        return Object.fromEntries(fields.filter(([, value]) => value !== undefined));
      }
      const size = changes[`${path}?`];
      if (shape.kind === "optional") {
        const present = size ? size !== "least" : old !== undefined || !model || path in changes;
        return present ? fill(shape.of, path, old) : undefined;
      }
      if (shape.kind === "list") {
        const items = (old as unknown[] | undefined) ?? [undefined];
        const resized = size === "least" ? [] : size ? [...items, items[0]] : items;
        return resized.map((item) => fill(shape.of, path, item));
      }
      const mirrored = mirror.findIndex((value) => Buffer.isBuffer(value) && fits(value, shape));
      const named = [...(this.#named.get(path.slice(path.lastIndexOf(".") + 1))?.values() ?? [])];
      const echoes = shape.kind === "octets" && shape.length === ECHO_BYTES;
      const value =
        (mirrored >= 0 ? mirror.splice(mirrored, 1)[0] : undefined) ??
        (echoes ? mirror.find(Buffer.isBuffer)?.subarray(0, ECHO_BYTES) : undefined) ??
        (keepsModel ? (old as Value | undefined) : undefined) ??
        named.findLast((each) => fits(each, shape)) ??
        this.#invent(shape);
      const change = changes[path];
      return change === undefined ? value : this.#change(value, shape, change);
    };

    try {
      return kind.message.encode(fill(kind.shape, "", model?.message) as object);
    } catch (error) {
      if (error instanceof MusterError || error instanceof RangeError) return undefined;
      throw error;
    }
  }

  #invent(shape: Shape): Value {
    if (shape.kind === "uint") return 1;
    if (shape.kind === "flag") return false;
    if (shape.kind === "imsi") return "001019999999999";
    return this.#random(shape.kind === "octets" ? shape.length : SOME_BYTES);
  }

  #change(value: Value, shape: Shape, change: Change): Value {
    if (typeof change === "number") return change;
    if (typeof change === "object")
      return this.#recent.filter((each) => each !== value && fits(each, shape))[change.moved] ?? value;
    if (typeof value === "boolean") return !value;
    if (typeof value === "string") return change === "least" ? "000000" : "9".repeat(15);
    if (typeof value === "number") {
      const size = shape.kind === "uint" ? shape.bytes : 1;
      if (change === "random") return this.#random(size).readUIntBE(0, size);
      return { least: 0, most: 256 ** size - 1, next: (value + 1) % 256 ** size }[change];
    }
    if (change === "random") return this.#random(value.length);
    if (change === "least") return Buffer.alloc(shape.kind === "bytes" ? 0 : value.length);
    if (change === "most") return Buffer.alloc(shape.kind === "bytes" ? 2 * value.length : value.length, 0xff);
    return Buffer.from(value.map((byte, at) => (at === value.length - 1 ? byte ^ 1 : byte)));
  }
}
