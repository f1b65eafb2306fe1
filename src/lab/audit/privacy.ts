import { slotOfTid } from "../../protocols/shared/temporary-id.ts";
import { fieldsOf } from "../decode.ts";
import type { Site } from "../simulation.ts";
import { broken, type Finding, holds, type Playbook, type Tactic } from "./attack.ts";
import type { Heard } from "./heard.ts";
import { ABROAD, DAY, noHome } from "./networks.ts";
import { question } from "./search/index.ts";
import { OWN_ADDRESS, type Stage } from "./stage.ts";

const SUSPECTS = [0, 1, 2, 3];
const TRIALS = 12;
/** Guessing gets this many right once in 26,000 games. */
const ENOUGH = 10;

const fromDevices = (heard: readonly Heard[]): Heard[] => heard.filter(({ link }) => link !== "downlink");
const fieldsIn = (heard: readonly Heard[]): [string, string][] => heard.flatMap(({ message }) => fieldsOf(message));

export function bytesIn(value: unknown): Buffer[] {
  if (Buffer.isBuffer(value)) return [value];
  return typeof value === "object" && value ? Object.values(value).flatMap(bytesIn) : [];
}

/** Meets the suspects in random order. `meet` gives the adversary's guess, which must not rest on `id`. */
async function nameEach(stage: Stage, who: string, meet: (id: number) => Promise<number>): Promise<Finding> {
  stage.note("From here on the adversary is not told which device it meets");
  let right = 0;
  for (let trial = 0; trial < TRIALS; trial++) {
    const id = stage.random(1).readUInt8(0) % SUSPECTS.length;
    if ((await meet(id)) === id) right++;
  }
  return {
    broken: right >= ENOUGH,
    evidence: `${who} named the right one of ${SUSPECTS.length} devices ${right} times in ${TRIALS}.`,
  };
}

export const returningDevice: Tactic = {
  devices: SUSPECTS.length,
  async run(stage) {
    const valuesOf = async (id: number): Promise<string[]> =>
      fieldsIn(fromDevices(await stage.attachHonestly([id]))).map(
        ([name, value]) => `${name.split(".").at(-1)}=${value}`,
      );
    const known: string[][] = [];
    for (const id of SUSPECTS) known.push(await valuesOf(id));
    const abroad = stage.addNode("other network", { plmn: ABROAD });
    return nameEach(stage, "Listening at the first network alone, the adversary", async (id) => {
      stage.moveTo(abroad);
      await stage.attachHonestly([id]);
      stage.moveTo(stage.site);
      const owners = (await valuesOf(id)).map((value) => SUSPECTS.filter((each) => known[each]?.includes(value)));
      const telling = owners.filter((each) => each.length === 1).flat();
      return telling[0] ?? -1;
    });
  },
};

/** Plays a device's attach to a copy of the former network's node, and gives whom that takes it for. */
async function askCopy(stage: Stage, copy: Site, id: number): Promise<number> {
  const [start, before, device] = [stage.now, stage.blamed.length, OWN_ADDRESS + stage.heard.length];
  const heard = (await stage.attachHonestly([id])).filter(({ link }) => link === "uplink");
  stage.playBack(
    heard.map((packet) => ({ ...packet, device })),
    start,
    copy,
  );
  await stage.wait(2000);
  return stage.blamed.slice(before).find((each) => each >= 0) ?? -1;
}

/** With short timers the copy soon gives up on a silent device, and says who that was. */
const LISTENING = { home: noHome, retransmitMs: 20 };

export const daysLater: Tactic = {
  devices: SUSPECTS.length,
  async run(stage) {
    await stage.attachHonestly();
    const revive = stage.copyNode(stage.site);
    stage.site.node.stop();
    stage.moveTo(stage.addNode("new network", { plmn: ABROAD }));
    await stage.rekey();
    await stage.skip(3 * DAY);
    await stage.attachHonestly();
    const copy = revive("former network", LISTENING);
    return nameEach(stage, "Three days and a rekey later, the former network", (id) => askCopy(stage, copy, id));
  },
};

/** One thing alone has changed since the network was given its keys, and the devices have attached since. */
export const afterOnly = (change: "a move" | "a rekey" | "three days"): Tactic => ({
  devices: SUSPECTS.length,
  async run(stage) {
    await stage.attachHonestly();
    const revive = stage.copyNode(stage.site);
    if (change === "a move") stage.moveTo(stage.addNode("new network", { plmn: ABROAD }));
    else await (change === "a rekey" ? stage.rekey() : stage.skip(3 * DAY));
    await stage.wait(1000);
    await stage.attachHonestly();
    const copy = revive("former network", LISTENING);
    return nameEach(stage, `After ${change}, the former network`, (id) => askCopy(stage, copy, id));
  },
});

export const onLeaving: Tactic = {
  devices: SUSPECTS.length,
  async run(stage) {
    const abroad = stage.addNode("new network", { plmn: ABROAD });
    return nameEach(stage, "At their first attach elsewhere, the former network", async (id) => {
      stage.moveTo(stage.site);
      await stage.attachHonestly([id]);
      const copy = stage.copyNode(stage.site)("former network", LISTENING);
      stage.moveTo(abroad);
      return askCopy(stage, copy, id).finally(() => copy.node.stop());
    });
  },
};

/** The member tries each secret that it stores on each identity, and follows what the playbook can foresee. */
export function fellowMember({ nextIdentifiers }: Playbook): Tactic {
  return {
    devices: SUSPECTS.length + 1,
    async run(stage) {
      await stage.attachHonestly();
      const stolen = stage.steal(SUSPECTS.length);
      const secrets = bytesIn(stolen).filter(({ length }) => length === 16);
      const foresee = (heard: Heard[]): Buffer[] => nextIdentifiers?.(stage, stolen, heard) ?? [];
      const expected: Buffer[][] = [];
      for (const id of SUSPECTS) expected.push(foresee(await stage.attachHonestly([id])));
      return nameEach(stage, "The member", async (id) => {
        const heard = await stage.attachHonestly([id]);
        const shown = fromDevices(heard).flatMap(({ message }) => bytesIn(message));
        const slots = secrets.flatMap((secret) => shown.map((value) => slotOfTid(secret, value)));
        const guess = SUSPECTS.findIndex(
          (each) =>
            slots.includes(stage.nameOf(each).group.slot) ||
            expected[each]?.some((next) => shown.some((value) => value.equals(next))),
        );
        if (guess >= 0) expected[guess] = foresee(heard);
        return guess;
      });
    },
  };
}

/** Looks for a name in an undisturbed attach, and then in what a false cell can draw out. */
export function inClear(what: "group" | "IMSI"): Tactic {
  return {
    devices: 1,
    async run(stage) {
      const { imsi, group } = stage.nameOf(0);
      const shows = (): boolean =>
        fieldsIn(stage.heard).some(([name, value]) =>
          what === "IMSI" ? value === imsi : name.endsWith("gid") && value === String(group.gid),
        );
      await stage.attachHonestly();
      if (shows()) return broken(`A listener read the device's ${what} in an undisturbed attach.`);
      stage.note("A false cell questions the device, and rejects it");
      await question(stage, 0);
      if (shows()) return broken(`A listener does not see the ${what}, but a false cell drew it out.`);
      return holds(`The ${what} showed neither to a listener nor to a false cell.`);
    },
  };
}
