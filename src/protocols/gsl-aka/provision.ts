import { equal, join } from "../../crypto/bytes.ts";
import { prf } from "../../crypto/hash.ts";
import type { GroupIo } from "../protocol.ts";
import type { Member } from "../shared/group.ts";
import { groupKeys } from "./group-key.ts";
import { blockOf, type Secrets, secretsOf, tidOf, tmsiOf } from "./keys.ts";
import type { GslState } from "./member.ts";
import { byBlock } from "./resolve.ts";
import { changeRoll, findTid, type Issue, listTid, type Roll, readRoll, tagOf } from "./roll.ts";

type Io = GroupIo<unknown>;

/**
 * A member gets the newest identifiers that it was given, so that exporting credentials takes none from a device in
 * the field. Only one that has none, or whose K was replaced, gets new ones.
 */
async function provisionBlock(io: Io, block: number, members: readonly Member[]): Promise<[number, GslState][]> {
  const { kg, idG } = await groupKeys(io);
  const seats = members.map((member) => ({ slot: member.slot, secrets: secretsOf(member, idG) }));
  const newest = (roll: Roll, slot: number, secrets: Secrets): { issue: Issue; tmsi: Buffer } | undefined => {
    const held = roll.get(slot)?.held.at(-1);
    const tmsi = held && tmsiOf(secrets, held.issue.randHss);
    return tmsi && tagOf(tmsi) === held.tag ? { issue: held.issue, tmsi } : undefined;
  };
  const stored = await readRoll(io, block);
  let found = seats.map(({ slot, secrets }) => newest(stored, slot, secrets));
  if (found.includes(undefined)) {
    const randHss = io.random(16);
    const issue = { tid: tidOf(kg, idG, randHss, block), randHss, kg };
    found = await changeRoll(io, block, (roll) =>
      seats.map(({ slot, secrets }) => {
        const known = newest(roll, slot, secrets);
        if (known) return known;
        const tmsi = tmsiOf(secrets, randHss);
        roll.set(slot, { ts: 0, held: [{ issue, tag: tagOf(tmsi) }] });
        return { issue, tmsi };
      }),
    );
  }
  const given = found as { issue: Issue; tmsi: Buffer }[];
  // Home may have stopped between writing the block and the directory.
  for (const { tid } of new Set(given.map(({ issue }) => issue))) {
    if (!(await findTid(io.directory, tid))) await listTid(io, block, tid);
  }
  return given.map(({ issue, tmsi }, at) => [
    (members[at] as Member).slot,
    { idG, kg: Buffer.from(issue.kg), tid: Buffer.from(issue.tid), tmsi, showSeconds: io.group.policy.grantSeconds },
  ]);
}

export async function provision(io: Io, members: readonly Member[]): Promise<GslState[]> {
  const blocks = byBlock(members, ({ slot }) => slot).map(([block, some]) => provisionBlock(io, block, some));
  const states = new Map((await Promise.all(blocks)).flat());
  return members.map(({ slot }) => states.get(slot) as GslState);
}

const REISSUE_RANDOM_BYTES = 12;

/** The RAND_HSS of a refresh ends in a mark, by which home alone tells it from a run's. */
const marked = (io: Io, random: Buffer): Buffer =>
  join(random, prf(io.group.secret, "gsl-aka reissue", random).subarray(0, 4));
const isReissue = (io: Io, { randHss }: Issue): boolean =>
  equal(randHss, marked(io, randHss.subarray(0, REISSUE_RANDOM_BYTES)));

/**
 * Gives each member new identifiers. They push out only those of earlier refreshes, but for the last: anyone can replay
 * a refresh, and could otherwise pick its sender out by the refusal that follows.
 */
export async function reissue(io: Io, members: readonly Member[]): Promise<GslState[]> {
  const { kg, idG } = await groupKeys(io);
  for (const member of members) {
    const [block, randHss] = [blockOf(member.slot), marked(io, io.random(REISSUE_RANDOM_BYTES))];
    const issue = { tid: tidOf(kg, idG, randHss, block), randHss, kg };
    const next = { issue, tag: tagOf(tmsiOf(secretsOf(member, idG), randHss)) };
    await changeRoll(io, block, (roll): void => {
      const { ts = 0, held = [] } = roll.get(member.slot) ?? {};
      const kept = held.filter(({ issue }, at) => at === 0 || at === held.length - 1 || !isReissue(io, issue));
      roll.set(member.slot, { ts, held: [...kept, next] });
    });
  }
  return provision(io, members);
}
