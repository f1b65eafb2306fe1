import type { Step } from "../../crypto/witness.ts";

const WINDOW = 4;
/** Fewer unknown bytes than this in an input are a counter, a length or a network's name, or can be guessed. */
const GUESSABLE = 8;

/** Bytes that the adversary has, as runs of four, so that it also has their parts and whatever is put together from them. */
export class Knowledge {
  readonly #runs = new Set<number>(Array.from({ length: 256 }, (_, byte) => (byte * 0x01010101) | 0));

  constructor(values: readonly Buffer[]) {
    for (const value of values) this.#learn(value);
  }

  /** How many of these bytes it does not have. */
  lacks(value: Buffer): number {
    let [lacking, covered] = [0, 0];
    for (let at = 0; at < value.length; at++) {
      if (at + WINDOW <= value.length && this.#runs.has(value.readInt32BE(at))) covered = at + WINDOW;
      if (at >= covered) lacking++;
    }
    return lacking;
  }

  /** Takes every step whose inputs it has, until none is left, and gives those steps. */
  deduce(steps: readonly Step[]): Step[] {
    const taken: Step[] = [];
    let open = steps.flatMap(waysThrough);
    for (let before = -1; taken.length > before; ) {
      before = taken.length;
      open = open.filter((step): boolean => {
        if (step.inputs.some((input) => this.lacks(input) >= GUESSABLE)) return true;
        this.#learn(step.output);
        taken.push(step);
        return false;
      });
    }
    return taken;
  }

  #learn(value: Buffer): void {
    for (let at = 0; at + WINDOW <= value.length; at++) this.#runs.add(value.readInt32BE(at));
  }
}

/** Any two values of an XOR give the third. Short ones are left out, since they would all count as guessed. */
function waysThrough(step: Step): Step[] {
  if (step.kind !== "xor") return [step];
  const values = [...step.inputs, step.output];
  if (step.output.length < GUESSABLE) return [];
  return values.map((output, at) => ({ kind: "xor", inputs: values.toSpliced(at, 1), output }));
}
