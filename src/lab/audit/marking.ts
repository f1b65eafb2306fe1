import { broken, holds, standIn, type Tactic } from "./attack.ts";
import type { Heard } from "./heard.ts";
import { bytesIn } from "./privacy.ts";
import { withLastBitChanged } from "./proofs.ts";
import { detour } from "./search/index.ts";
import { OWN_ADDRESS, type Stage } from "./stage.ts";

const MARKED = [1, 2];
const MEETINGS = 6;
const REQUESTS = 2;
const SHORT_MS = 100;
/** Long enough for an election. */
const LONG_MS = 1500;

/** A false cell refuses the device as the search has learnt to, and keeps its first requests. */
async function draw(stage: Stage, id: number): Promise<Heard[]> {
  const refuse = await detour(stage);
  const drawn: Heard[] = [];
  standIn(stage, (packet) => (packet.device === id && drawn.push(packet) < REQUESTS ? refuse?.(packet) : undefined));
  stage.wake(id);
  for (let waited = 0; drawn.length === 0 && waited < LONG_MS; waited += SHORT_MS) await stage.wait(SHORT_MS);
  await stage.wait(SHORT_MS);
  stage.switchOff(id);
  stage.intercept = undefined;
  return drawn.slice(0, REQUESTS);
}

/** Enough refusals to use up what a device keeps for a few bad meetings. */
export async function wearDown(stage: Stage, id: number): Promise<void> {
  stage.note(`A false cell refuses device ${id}, in ${MEETINGS} meetings`);
  for (let meeting = 0; meeting < MEETINGS; meeting++) await draw(stage, id);
}

/** The kinds of a device's requests, and of a real node's answer to each with one field changed. */
async function probe(stage: Stage, id: number): Promise<string> {
  const kinds: string[] = [];
  for (const { pdu, message } of await draw(stage, id)) {
    const answers = [];
    for (const field of bytesIn(message)) {
      const answer = await stage.ask(OWN_ADDRESS + stage.heard.length, withLastBitChanged(pdu, field));
      answers.push(answer?.message.type ?? "nothing");
    }
    kinds.push(`${message.type} (answered with ${answers.join(", ")})`);
  }
  return kinds.join(", then ");
}

/** It reads no bytes: only which messages come. */
export const markedDevice: Tactic = {
  devices: 4,
  async run(stage) {
    await stage.attachHonestly();
    for (const id of MARKED) await wearDown(stage, id);
    await stage.attach();
    stage.note(
      "After an attach, it draws requests from every device, and passes them to the node with a field changed",
    );
    const [marked, others] = [new Set<string>(), new Set<string>()];
    for (const id of stage.everyone) (MARKED.includes(id) ? marked : others).add(await probe(stage, id));
    const [[mark], [usual]] = [marked, others];
    return marked.size === 1 && others.size === 1 && mark !== usual
      ? broken(`Both marked devices sent ${mark}. Both others sent ${usual}.`)
      : holds("The kinds of message did not tell the marked devices from the others.");
  },
};
