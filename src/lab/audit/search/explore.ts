import type { Protocol } from "../../../protocols/protocol.ts";
import type { Unrepaired } from "../../../protocols/registry.ts";
import { seededRandom } from "../../clock.ts";
import { World } from "../../world.ts";
import { lockedOut } from "../attack.ts";
import type { Heard } from "../heard.ts";
import { type Line, type SearchOptions, Stage } from "../stage.ts";
import type { Forgery } from "./forger.ts";
import { Frontier } from "./frontier.ts";
import { describePlan, type Plan, Player, type Pose, pointOf, type Run } from "./plan.ts";

export type Harm = "replay" | "reflection" | "man-in-the-middle" | "desynchronisation";

export interface Exploration {
  runs: number;
  /** Every message that an honest party was brought to send, with its cause if it gives one. */
  reached: Set<string>;
  /** The plans that got a new reaction from a device. */
  fruitful: Plan[];
  /** The answer that makes a device give up its usual request, and open with another. */
  detour?: Forgery | undefined;
  /** The first attack of each kind. */
  found: Map<Harm, { evidence: string; account: Line[] }>;
}

export interface Target extends SearchOptions {
  protocol: Protocol;
  unrepaired: Unrepaired;
}

/** Runs at an effort of 1. What one pose draws out is the material of the next, so the false device has two turns. */
const TURNS: readonly [Pose, number][] = [
  ["device", 50],
  ["cell", 90],
  ["middle", 50],
  ["device", 20],
];
const RUNS_PER_CHECK = 12;
/** A world's logs only grow. */
const RUNS_PER_WORLD = 600;

const nameOf = (packet: Heard): string =>
  `${pointOf(packet)}${packet.message.cause === undefined ? "" : ` #${packet.message.cause}`}`;

function harmOf({ steps }: Plan): Harm {
  if (steps.some(({ oracle }) => oracle)) return "reflection";
  const last = steps.findLast(({ forgery }) => forgery);
  if (!last?.forgery || last.act === "replace") return "man-in-the-middle";
  const { from, changes } = last.forgery;
  if (Object.keys(changes).length > 0) return "man-in-the-middle";
  return from === "first" || from === "last" ? "replay" : "reflection";
}

function detourIn({ steps }: Plan, { heard }: Run, { serving }: Protocol): Forgery | undefined {
  const opened = serving.opens.filter(({ name }) => heard.some(({ message }) => message.type === name));
  return steps.length === 1 && opened.length > 1 ? steps[0]?.forgery : undefined;
}

/** One world, and the referee's view of it. */
class Arena {
  readonly player: Player;
  readonly #world: World;
  /** Both devices take part where they talk to each other. */
  #together = false;

  private constructor(world: World, unrepaired: Unrepaired) {
    this.#world = world;
    this.player = new Player(new Stage(world, unrepaired));
  }

  static async open({ protocol, unrepaired }: Target, seed: number): Promise<Arena> {
    const arena = new Arena(await World.open({ protocol, unrepaired, seed, devices: 2 }), unrepaired);
    const { stage } = arena.player;
    await stage.attachHonestly();
    arena.#together = (await stage.attachHonestly()).some(({ link }) => link === "local");
    return arena;
  }

  /** Plays the plan, and says what harm it did. */
  async judge(plan: Plan): Promise<{ run: Run; harm?: [Harm, string] }> {
    const { deviceKeys, sessions } = this.#world;
    const [accepted, opened] = [deviceKeys.length, sessions.length];
    const run = await this.player.play(plan, this.#together && plan.pose === "middle" ? [0, 1] : [0]);
    const harm = (what: string, kind: Harm = harmOf(plan)): { run: Run; harm: [Harm, string] } => ({
      run,
      harm: [kind, what],
    });
    // A node protects nothing until it has taken a proof.
    if (plan.pose === "device" && run.heard.some(({ message }) => message.type === "Protected"))
      return harm("The node took that for a device's proof.");
    if (plan.pose !== "middle" && sessions.length > opened) return harm("The node opened a session.");
    for (const [at, { device, kasme }] of deviceKeys.slice(accepted).entries()) {
      if (plan.pose === "cell") return harm("The device accepted it as the network.");
      if (deviceKeys.findIndex((each) => each.kasme.equals(kasme)) < accepted + at)
        return harm("A device took a key that had been used before.", "replay");
      const identity = sessions.findLast((each) => each.kasme.equals(kasme))?.session.identity;
      const { imsi, group } = this.player.stage.nameOf(device);
      if (identity?.group ? identity.group.slot !== group.slot : identity?.imsi !== imsi)
        return harm("A device and the network ended with different keys or names.", "man-in-the-middle");
    }
    return { run };
  }

  close(): Promise<void> {
    return this.#world.close();
  }
}

class Explorer {
  readonly result: Exploration = { runs: 0, reached: new Set(), fruitful: [], found: new Map() };
  readonly #target: Target;
  #worlds = 0;

  constructor(target: Target) {
    this.#target = target;
  }

  async explore(): Promise<void> {
    const { protocol, seed, effort } = this.#target;
    const random = seededRandom(seed, "search");
    let arena = await this.#open();
    try {
      for (const [pose, runs] of TURNS) {
        const frontier = new Frontier(protocol, pose, random, pose === "middle" ? this.result.fruitful.slice(1) : []);
        let unchecked: Plan[] = [];
        for (let left = runs * effort - 1; left >= 0; left--) {
          const { forger, stage } = arena.player;
          const from = stage.account.length;
          const plan = frontier.next(forger);
          const { run, harm } = await arena.judge(plan);
          // What follows a success would only find it again.
          if (!harm) frontier.learn(plan, run, forger);
          if (pose === "cell") this.result.detour ??= detourIn(plan, run, protocol);
          for (const packet of run.heard) this.result.reached.add(nameOf(packet));
          if (harm) this.#report(harm[0], `${describePlan(plan)}. ${harm[1]}`, stage.account.slice(from));
          unchecked.push(plan);
          let spent = ++this.result.runs % RUNS_PER_WORLD === 0;
          if (spent || left % RUNS_PER_CHECK === 0) {
            if (await this.#locksOut(stage, unchecked)) spent = true;
            unchecked = [];
          }
          if (spent) {
            const old = arena;
            arena = await this.#open();
            await old.close();
          }
        }
        if (pose !== "device") this.result.fruitful.push(...frontier.fruitful);
      }
    } finally {
      await arena.close();
    }
  }

  /** Each world has keys of its own, so nothing that was heard in one is of use in the next. */
  #open(): Promise<Arena> {
    return Arena.open(this.#target, this.#target.seed + this.#worlds++);
  }

  /** Whether these plans have left a device unable to attach. The first time, it looks for the one to blame. */
  async #locksOut(stage: Stage, plans: readonly Plan[]): Promise<boolean> {
    if ((await stage.attach()).length === 0) return false;
    const finding = await lockedOut(stage, `${plans.length} runs with forged messages`);
    if (!finding.broken || this.result.found.has("desynchronisation")) return finding.broken;
    for (const plan of plans) {
      const arena = await this.#open();
      try {
        await arena.judge(plan);
        const alone = await lockedOut(arena.player.stage, "that");
        if (!alone.broken) continue;
        this.#report("desynchronisation", `${describePlan(plan)}. ${alone.evidence}`, arena.player.stage.account);
        break;
      } finally {
        await arena.close();
      }
    }
    this.#report("desynchronisation", finding.evidence, stage.account);
    return true;
  }

  #report(harm: Harm, evidence: string, account: Line[]): void {
    if (!this.result.found.has(harm)) this.result.found.set(harm, { evidence, account });
  }
}

/** Searches as a false device, as a false cell and as a relay. The same target gives the same result. */
export async function explore(target: Target): Promise<Exploration> {
  const explorer = new Explorer(target);
  await explorer.explore();
  return explorer.result;
}
