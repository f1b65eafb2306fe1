import { readdirSync } from "node:fs";
import { holds, type Tactic } from "../src/lab/audit/attack.ts";
import { attacksOn, runAttack } from "../src/lab/audit/audit.ts";
import { explore } from "../src/lab/audit/search/explore.ts";
import { detour } from "../src/lab/audit/search/index.ts";
import { SimulatedClock } from "../src/lab/clock.ts";
import type { Protocol } from "../src/protocols/protocol.ts";
import { protocols } from "../src/protocols/registry.ts";
import { collected } from "./collector.ts";
import type { Mutant } from "./sites.ts";
import { switchboard, Trace } from "./switchboard.ts";

const SEED = 1;
const HANG_MS = 120_000;
const TESTS = new URL("../test/protocols/", import.meta.url);
/** It notices any change of a byte, so it goes first. */
const KNOWN_ANSWERS = "known-answers.test.ts";

/** One tactic of the audit, or one test, with what it did on the unbroken code. */
interface Judge {
  name: string;
  /** Whether the attack succeeded, or the test failed. */
  objects(): Promise<boolean>;
  steps: number;
  notices: Set<Mutant>;
}

/** What a judge can notice: another course of the run, a value that is no longer secret, or any changed byte. */
type Sight = "course" | "secrets" | "bytes";

const firstSearch: Tactic = { devices: 1, run: (stage) => detour(stage).then(() => holds("")) };

const { setTimer } = SimulatedClock.prototype;
SimulatedClock.prototype.setTimer = function (ms, action) {
  switchboard.step();
  return setTimer.call(this, ms, action);
};

// Broken code may throw where nothing waits for it. Unbroken code may not.
process.on("unhandledRejection", (error) => {
  if (!switchboard.active) throw error;
});

async function objectsTo({ objects, steps }: Judge, mutant: Mutant): Promise<boolean> {
  Object.assign(switchboard, { active: mutant, steps: 0, limit: 5 * steps + 20_000 });
  const watchdog = setTimeout((): void => {
    console.error(`A run hangs with ${mutant.name}`);
    process.exit(1);
  }, HANG_MS);
  // An audit that stops with an error has flipped no row.
  const objected = await objects().catch(() => false);
  await new Promise(setImmediate);
  clearTimeout(watchdog);
  Object.assign(switchboard, { active: undefined, limit: Number.POSITIVE_INFINITY });
  return objected;
}

/** Runs each tactic and test once on the unbroken code, when first needed, and then only for breaks that it can notice. */
export class Judges {
  readonly #mutants: readonly Mutant[];
  readonly #panels = new Map<string, Judge[]>();

  constructor(mutants: readonly Mutant[]) {
    this.#mutants = mutants;
  }

  /** The row that holds without the break and is broken with it. */
  async row(mutant: Mutant): Promise<string | undefined> {
    const judges = [];
    for (const protocol of subjectsOf(mutant)) judges.push(...(await this.#audit(protocol)));
    return firstToObject(judges, mutant);
  }

  async test(mutant: Mutant): Promise<string | undefined> {
    const others = protocols.filter((protocol) => !subjectsOf(mutant).includes(protocol));
    const files = readdirSync(TESTS).filter(
      (file) => file.endsWith(".test.ts") && !others.some(({ name }) => file.startsWith(name)),
    );
    for (const file of new Set([KNOWN_ANSWERS, ...files])) {
      const name = await firstToObject(await this.#tests(file), mutant);
      if (name) return name;
    }
    return undefined;
  }

  /** A break that stayed in some cache would make every later test fail, and so look caught. */
  async assertClean(): Promise<void> {
    for (const { name, objects } of this.#panels.get(KNOWN_ANSWERS) ?? []) {
      if (await objects()) throw new Error(`${name} fails after the breaks were switched off`);
    }
  }

  async #audit(protocol: Protocol): Promise<Judge[]> {
    const known = this.#panels.get(protocol.name);
    if (known) return known;
    // The audit searches once for each protocol, and remembers. Tactics that build on the search use this one's plans.
    await runAttack(protocol, { weakness: "", title: "", adversary: "", tactics: [firstSearch] }, new Set(), SEED);
    const judges = [];
    const holding = new Set<string>();
    for (const attack of attacksOn(protocol)) {
      const row = [];
      for (const tactic of attack.tactics) {
        const objects = async (): Promise<boolean> =>
          (await runAttack(protocol, { ...attack, tactics: [tactic] }, new Set(), SEED)).broken;
        row.push(
          await this.#rehearse(`${protocol.name}/${attack.weakness}`, objects, tactic.deduces ? "secrets" : "course"),
        );
        if (row.includes(undefined)) break;
      }
      if (row.includes(undefined)) continue;
      judges.push(...(row as Judge[]));
      holding.add(attack.weakness);
    }
    // The search itself must run again for each break. Each kind of harm that it finds is the name of a row.
    const finds = async (): Promise<boolean> => {
      const { found } = await explore({ protocol, unrepaired: new Set(), seed: SEED, effort: 1 });
      return [...found.keys()].some((harm) => holding.has(harm));
    };
    judges.push((await this.#rehearse(`${protocol.name}, the search`, finds, "course")) as Judge);
    this.#panels.set(protocol.name, judges);
    return judges;
  }

  async #tests(file: string): Promise<Judge[]> {
    const known = this.#panels.get(file);
    if (known) return known;
    await import(new URL(file, TESTS).href);
    const judges = [];
    for (const { name, run } of collected.splice(0)) {
      const objects = (): Promise<boolean> =>
        run().then(
          () => false,
          () => true,
        );
      const judge = await this.#rehearse(`${file}: ${name}`, objects, "bytes");
      if (!judge) throw new Error(`"${name}" in ${file} fails on the unbroken code`);
      judges.push(judge);
    }
    this.#panels.set(file, judges);
    return judges;
  }

  /** Undefined if it objects to the unbroken code. */
  async #rehearse(name: string, objects: Judge["objects"], sees: Sight): Promise<Judge | undefined> {
    const trace = new Trace();
    Object.assign(switchboard, { trace, steps: 0 });
    const objected = await objects();
    switchboard.trace = undefined;
    if (objected) return undefined;
    const notices = this.#mutants.filter((mutant) => {
      if (mutant.kind !== "input" || sees === "course") return trace.feels(mutant);
      return sees === "bytes" ? trace.reached.has(mutant.site) : trace.mayExpose(mutant);
    });
    return { name, objects, steps: switchboard.steps, notices: new Set(notices) };
  }
}

/** A folder that is no protocol's serves them all. */
function subjectsOf({ file }: Mutant): readonly Protocol[] {
  const own = protocols.filter(({ name }) => file.startsWith(`${name}/`));
  return own.length > 0 ? own : protocols;
}

async function firstToObject(judges: readonly Judge[], mutant: Mutant): Promise<string | undefined> {
  for (const judge of judges.filter(({ notices }) => notices.has(mutant)).sort((a, b) => a.steps - b.steps)) {
    if (await objectsTo(judge, mutant)) return judge.name;
  }
  return undefined;
}
