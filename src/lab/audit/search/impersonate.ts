import type { Credentials } from "../../../protocols/shared/credentials.ts";
import { broken, type Finding, holds } from "../attack.ts";
import type { Stage } from "../stage.ts";
import { type Value, valuesOf } from "./kinds.ts";
import { Player } from "./plan.ts";

/** Long enough for an attach with its fallbacks. */
const ATTEMPT_MS = 5000;

/** What a device calls itself now: the fields that it sends in an attach that is not let finish. */
async function namesOf(player: Player, id: number): Promise<[string, Value][]> {
  const { heard } = await player.play({ pose: "middle", steps: [] }, [id], true);
  return heard.filter(({ link }) => link === "uplink").flatMap(({ message }) => valuesOf(message));
}

function replaceBytes(stored: unknown, replace: (bytes: Buffer) => Buffer): unknown {
  if (Buffer.isBuffer(stored)) return replace(stored);
  if (Array.isArray(stored)) return stored.map((item) => replaceBytes(item, replace));
  if (typeof stored !== "object" || stored === null) return stored;
  return Object.fromEntries(Object.entries(stored).map(([name, item]) => [name, replaceBytes(item, replace)]));
}

/**
 * The victim is device 0, and the adversary has the stores of the rest. Wherever a store holds bytes that its device
 * sends, it puts what the victim sends in that field. So the node takes it for the victim, and only keys can stop it.
 */
export async function impersonate(stage: Stage): Promise<Finding> {
  await stage.attachHonestly();
  const player = new Player(stage);
  const insiders = stage.everyone.slice(1);
  const names = [];
  for (const id of insiders) names.push(await namesOf(player, id));
  const stolen = insiders.map((id) => stage.steal(id));
  const victim = await namesOf(player, 0);
  const before = stage.sessionsAs(0);
  stage.note("The adversary attaches under the names of device 0");
  for (const [at, own] of stolen.entries()) {
    const sent = names[at] ?? [];
    const protocols = replaceBytes(own.protocols, (bytes): Buffer => {
      const field = sent.find(([, value]) => Buffer.isBuffer(value) && value.equals(bytes))?.[0];
      const theirs = victim.find(([name]) => name === field)?.[1];
      return Buffer.isBuffer(theirs) ? theirs : bytes;
    }) as Credentials["protocols"];
    const { key } = stolen.at(at - 1) as Credentials;
    const name = stage.nameOf(0);
    const mixes = [{ protocols }, { protocols, ...name }, ...(key === own.key ? [] : [{ protocols, ...name, key }])];
    for (const mix of mixes) await stage.wakeFor(ATTEMPT_MS, [stage.addOwnDevice({ ...own, ...mix })]);
  }
  return stage.sessionsAs(0) > before
    ? broken("The adversary got in as device 0.")
    : holds("It did not get in as device 0.");
}
