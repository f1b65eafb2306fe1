import { type Step, witnessing } from "../../crypto/witness.ts";
import { broken, holds, type Tactic } from "./attack.ts";
import { Knowledge } from "./knowledge.ts";
import { wearDown } from "./marking.ts";
import { DAY } from "./networks.ts";
import { bytesIn } from "./privacy.ts";
import { disturbed } from "./proofs.ts";
import { detour } from "./search/index.ts";
import { GCM_NONCE_BYTES } from "./secrets.ts";
import type { Stage } from "./stage.ts";

// An adversary that knows no protocol, and computes. The referee notes each step that the honest parties take, and the
// adversary may take any of them whose inputs it has.

/** So many bytes of a key are a leak, and so many of a hash show that it went on the air. */
const TELLING = 8;
const PRIVATE = "for device 2 alone";

/** Device 0 and 1 take the usual path, and every side path that the protocol has. */
async function tour(stage: Stage): Promise<Step[]> {
  // The search comes first, so that its own runs are not noted.
  await detour(stage);
  return witnessing(async (): Promise<void> => {
    for (let run = 0; run < 2; run++) await stage.attachHonestly();
    if (stage.protocol.device.peer) for (const text of ["one", "two"]) await stage.sendToPeer(0, 1, text);
    await disturbed(stage, "recovery");
    await wearDown(stage, 0);
    await stage.rekey();
    await stage.skip(2 * DAY);
    await stage.attach();
    await stage.useCard(1);
    await stage.attach([1]);
  });
}

const onAir = ({ heard }: Stage): Buffer[] => heard.map(({ pdu }) => pdu);
const nameOf = ({ label }: Step): string => (label ? `"${label}"` : "a keyed hash");

/** With one key and one nonce, two seals give the XOR of their texts, and AES-GCM's authentication key. */
function sealedAlike(steps: readonly Step[]): Step | undefined {
  const seen = new Map<string, Buffer>();
  return steps.find(({ kind, inputs: [key, sealed] }): boolean => {
    if (kind !== "seal" || !key || !sealed) return false;
    const pair = key.toString("hex") + sealed.toString("hex", 0, GCM_NONCE_BYTES);
    const earlier = seen.get(pair);
    seen.set(pair, sealed);
    return earlier?.equals(sealed) === false;
  });
}

export const listener = (): Tactic => ({
  devices: 2,
  deduces: true,
  async run(stage) {
    const steps = await tour(stage);
    const [air, known] = [new Knowledge(onAir(stage)), new Knowledge(onAir(stage))];
    const computed = known.deduce(steps);
    const leaks = (key: Buffer): boolean => key.length - known.lacks(key) >= TELLING;
    if (stage.everyone.some((id) => stage.keysOf(id).some(leaks)))
      return broken("A session key, or part of one, follows from what was on the air.");
    const opened = steps.find(({ kind, inputs }) => kind === "seal" && leaks(inputs[0] as Buffer));
    if (opened) return broken(`The key that seals ${nameOf(opened)}, or part of it, follows from what was on the air.`);
    const reused = sealedAlike(steps);
    if (reused) return broken(`Two texts were sealed as ${nameOf(reused)} under one key and one nonce.`);
    const forged = computed.find(({ kind, output }) => kind === "mac" && air.lacks(output.subarray(0, TELLING)) === 0);
    if (forged) return broken(`The adversary computed ${nameOf(forged)}, a proof or an identity, with no secret.`);
    const hashes = new Map(steps.flatMap((step) => (step.kind === "mac" ? [[step.output.readInt32BE(0), step]] : [])));
    for (const { kind, inputs, output } of steps) {
      // A pad over zeros is on the air itself.
      if (kind !== "xor" || air.lacks(output) > 0 || [...inputs, output].some((value) => !value.some(Boolean)))
        continue;
      for (const pad of inputs) {
        const source = hashes.get(pad.readInt32BE(0));
        if (source && (computed.includes(source) || air.lacks(pad.subarray(0, TELLING)) === 0))
          return broken(`The adversary has the pad ${nameOf(source)}, and reads what it hides.`);
      }
    }
    return holds(`No key, proof or pad follows from the air by any of the ${steps.length} steps that the ends took.`);
  },
});

/**
 * The listener also has what another member stores, or later gets the device's own long-term secrets. Where nothing
 * vouches for a request's share, a relay can put in its own, and so has the X25519 secret.
 */
export const deducer = (has: "a member's store" | "long-term secrets" | "the X25519 secret"): Tactic => ({
  devices: has === "a member's store" ? 3 : 1,
  deduces: true,
  async run(stage) {
    const steps = await witnessing(async (): Promise<void> => {
      for (let run = 0; run < 2; run++) await stage.attachHonestly();
      if (has === "a member's store" && stage.protocol.device.peer) await stage.sendToPeer(0, 2, PRIVATE);
    });
    const stolen = {
      "a member's store": () => stage.steal(1),
      "long-term secrets": () => stage.steal(0, "long-term secrets"),
      "the X25519 secret": () => steps.flatMap(({ kind, output }) => (kind === "x25519" ? [output] : [])),
    }[has]();
    const known = new Knowledge([...onAir(stage), ...bytesIn(stolen)]);
    known.deduce(steps);
    if (known.lacks(Buffer.from(PRIVATE)) === 0)
      return broken(`A message between two others follows from the air and ${has}.`);
    return stage.keysOf(0).some((key) => known.lacks(key) === 0)
      ? broken(`A session key of device 0 follows from the air and ${has}.`)
      : holds(`No session key of device 0 follows from the air and ${has} by the steps that the ends took.`);
  },
});

/** A claim in clear shows a listener what the serving node would see, and its tags are then no secret. */
export const enrolmentInClear: Tactic = {
  devices: 1,
  deduces: true,
  async run(stage) {
    await stage.useCard(0, false);
    const steps = await witnessing(async (): Promise<void> => void (await stage.attachHonestly()));
    return new Knowledge(onAir(stage)).deduce(steps).some(({ kind }) => kind === "seal")
      ? broken("What home sealed for the card follows from an enrolment in clear.")
      : holds("What home sealed for the card does not follow from an enrolment in clear.");
  },
};
