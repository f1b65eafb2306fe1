/** One use of a primitive. Whoever has all of `inputs` has `output`; labels and numbers are no secret, and are left out. */
export interface Step {
  kind: "hash" | "mac" | "seal" | "xor" | "x25519";
  /** The key comes first. For a seal they are the key and the sealed bytes, and `output` is the plaintext. */
  inputs: Buffer[];
  output: Buffer;
  label?: string;
}

/** Where the primitives report their steps. Undefined but inside `witnessing`. */
export let witness: ((step: Step) => void) | undefined;

/** For the audit's referee: every step that this thread takes during `work`. The package does not export it. */
export async function witnessing(work: () => Promise<void>): Promise<Step[]> {
  const steps: Step[] = [];
  const outer = witness;
  // Callers reuse their buffers.
  witness = (step): void =>
    void steps.push({
      ...step,
      inputs: step.inputs.map((each) => Buffer.from(each)),
      output: Buffer.from(step.output),
    });
  try {
    await work();
    return steps;
  } finally {
    witness = outer;
  }
}
