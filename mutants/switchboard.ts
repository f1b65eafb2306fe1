import { createDecipheriv } from "node:crypto";
import type { Mutant } from "./sites.ts";

type Input = Buffer | string | number;

/** What one run of the unbroken code did at each site. */
export class Trace {
  readonly reached = new Set<string>();
  /** Comparisons that came out false. */
  readonly refused = new Set<string>();
  readonly #calls = new Map<string, Map<string, Input[][]>>();
  /** For each list of inputs, the sites that were given it. */
  readonly #users = new Map<string, Set<string>>();

  derived(site: string, groups: Input[][]): void {
    const key = keyOf(groups);
    const calls = this.#calls.get(site) ?? new Map();
    if (calls.has(key)) return;
    const copy = groups.map((group) => group.map((input) => (Buffer.isBuffer(input) ? Buffer.from(input) : input)));
    this.#calls.set(site, calls.set(key, copy));
    this.#users.set(key, (this.#users.get(key) ?? new Set<string>()).add(site));
  }

  /**
   * Whether the run could have gone another way with this break, other than by different random-looking bytes. A skipped
   * comparison matters only where it refused something. A dropped input matters only where it makes two derivations
   * agree that differed, or the reverse.
   */
  feels(mutant: Mutant): boolean {
    if (mutant.kind === "nonce") return this.reached.has(mutant.site);
    if (mutant.kind === "comparison") return this.refused.has(mutant.site);
    const seen = new Set<string>();
    for (const [key, groups] of this.#calls.get(mutant.site) ?? []) {
      const changed = keyOf(alter(mutant, groups));
      if (seen.has(changed)) return true;
      if (changed !== key && (this.#users.has(changed) || (this.#users.get(key)?.size ?? 0) > 1)) return true;
      seen.add(changed);
    }
    return false;
  }

  /** Whether the break takes another derivation's label, or drops an input that is long enough to be a secret. */
  mayExpose({ site, argument = 0, label }: Mutant): boolean {
    return [...(this.#calls.get(site)?.values() ?? [])].some(
      (groups) =>
        label !== undefined || groups[argument]?.some((input) => Buffer.isBuffer(input) && input.length >= 16),
    );
  }
}

const keyOf = (groups: Input[][]): string =>
  groups
    .flat()
    .map((input) => (Buffer.isBuffer(input) ? input.toString("latin1") : input))
    .join("\u0100");

/** Zeros in place of an input, so that it tells nothing and every length stays right. */
const blank = (input: Input): Input =>
  typeof input === "number" ? 0 : typeof input === "string" ? "" : Buffer.alloc(input.length);

const alter = ({ argument, element, label }: Mutant, groups: Input[][]): Input[][] =>
  groups.map((group, at) =>
    at === argument ? group.map((input, nth) => ((element ?? nth) === nth ? (label ?? blank(input)) : input)) : group,
  );

type Unseal = (key: Buffer, sealed: Buffer, context: string) => Buffer | undefined;
type Verify = (what: string, received: Buffer, expected: Buffer) => unknown;

/** The instrumented code calls this as `$mutants`. One break at most is on. */
class Switchboard {
  active: Mutant | undefined;
  trace: Trace | undefined;
  /** Timers and nonces so far in this run. A break can make a simulation, or a search for a free number, endless. */
  steps = 0;
  limit = Number.POSITIVE_INFINITY;

  step(): void {
    if (++this.steps > this.limit) throw new Error("the run does not end");
  }

  nonce(site: string, value: Buffer): Buffer {
    this.step();
    return this.#isOn(site) ? Buffer.alloc(value.length, 0x5a) : value;
  }

  compare(site: string, same: boolean): boolean {
    if (!same) this.trace?.refused.add(site);
    return this.#isOn(site) || same;
  }

  verify(site: string, verify: Verify): Verify {
    return (what, received, expected) =>
      verify(what, this.compare(site, received.equals(expected)) ? expected : received, expected);
  }

  unseal(site: string, unseal: Unseal): Unseal {
    return (key, sealed, context) => {
      const plain = unseal(key, sealed, context);
      if (!this.compare(site, plain !== undefined) || sealed.length < 28) return undefined;
      return plain ?? createDecipheriv("aes-256-gcm", key, sealed.subarray(0, 12)).update(sealed.subarray(12, -16));
    };
  }

  /** Each argument comes as a list, so that a spread keeps its place. */
  derive<T>(site: string, derive: (inputs: Input[]) => T): (...groups: Input[][]) => T {
    return (...groups) => {
      this.trace?.derived(site, groups);
      return derive(([] as Input[]).concat(...(this.#isOn(site) ? alter(this.active as Mutant, groups) : groups)));
    };
  }

  #isOn(site: string): boolean {
    this.trace?.reached.add(site);
    return this.active?.site === site;
  }
}

export const switchboard = new Switchboard();
Object.assign(globalThis, { $mutants: switchboard });
