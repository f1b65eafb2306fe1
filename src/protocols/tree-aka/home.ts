import { z } from "zod";
import { MusterError } from "../../core/errors.ts";
import { rootKey } from "../../crypto/algorithm.ts";
import { prf128 } from "../../crypto/hash.ts";
import { type GroupIo, type Handler, type HomeIo, handle } from "../protocol.ts";
import { type Cover, seatedSlots } from "../shared/cover.ts";
import { absentSlots, type Member } from "../shared/group.ts";
import { latestIn, type SlotRevisions } from "../shared/slots.ts";
import type { TreeState } from "./device.ts";
import {
  BLOCK,
  blockStart,
  HEIGHT,
  hchOf,
  hgkOf,
  leafOf,
  mirror,
  obfuscate,
  refillMac,
  span,
  traverse,
} from "./keys.ts";
import { highest, type Ledger, raise } from "./ledger.ts";
import { AuthenticationData, type Granted, ImsiLookup, Renew, SequenceReport } from "./messages.ts";

export const settings = z.object({
  depth: z
    .int()
    .min(0)
    .max(HEIGHT - 1)
    .default(0)
    .describe("depth of the sub-roots; a grant covers 1/2^depth of the group"),
  values: z
    .int()
    .min(BLOCK)
    .max(1024)
    .multipleOf(BLOCK)
    .default(64)
    .describe(`M, the obfuscated values that a device holds; each grant takes ${BLOCK}`),
});
export type TreeSettings = z.infer<typeof settings>;

export const tightens = (before: TreeSettings, after: TreeSettings): boolean => after.depth > before.depth;

type Io = GroupIo<TreeSettings>;
type Request = ReturnType<typeof AuthenticationData.request.decode>;
type Answer = ReturnType<typeof AuthenticationData.answer.decode>;

const LEDGER = "ledger";

function nodesAt(io: Io, path: number, depth: number, n: number): { gk: Buffer; ch: Buffer } {
  const block = io.repaired("fresh-blocks") ? blockStart(n) : 0;
  const node = (label: string): Buffer =>
    traverse(prf128(io.group.secret, label, path >>> HEIGHT, block), path, 0, depth);
  return { gk: node("tree-aka GK"), ch: node("tree-aka CH") };
}

function valuesFor(io: Io, member: Member, from: number, voided: SlotRevisions): TreeState {
  const generation = latestIn(voided, member.slot);
  const path = mirror(member.slot);
  const root = rootKey(member.key);
  const values = Buffer.alloc(io.settings.values * 16);
  for (let start = from; start < from + io.settings.values; start += BLOCK) {
    const { gk, ch } = nodesAt(io, path, HEIGHT, start);
    const leaf = leafOf(gk, generation);
    for (let n = start; n < start + BLOCK; n++)
      values.set(obfuscate(root, hchOf(ch, n), hgkOf(leaf, n)), (n - from) * 16);
  }
  return { from, values };
}

/** The start of the block in which the member's newest grant lies. */
function currentBlock(ledger: Ledger, path: number): number {
  return blockStart(Math.max(0, highest(ledger, path, path + 1) - 1));
}

/** Those of the tree that this path is in. */
async function generationsNear(io: Io, path: number): Promise<SlotRevisions> {
  const tree = span(path, 0);
  return (await io.voided()).flatMap(({ first, count, revision }) => {
    const [from, to] = [Math.max(first, tree.first), Math.min(first + count, tree.end)];
    return from < to ? { first: from, count: to - from, revision } : [];
  });
}

const pathsOf = ({ first, count }: SlotRevisions[number]): number[] =>
  Array.from({ length: count }, (_, at) => mirror(first + at));

async function grant(io: Io, path: number, readsGenerations: boolean | undefined): Promise<Granted> {
  const { depth } = io.settings;
  const { first, end } = span(path, depth);
  let n: number;
  if (io.repaired("fresh-blocks")) {
    const spend = (old: Ledger = []): Ledger => raise(old, first, end, highest(old, first, end) + BLOCK);
    n = highest((await io.updateRecord(LEDGER, spend)) ?? [], first, end) - BLOCK;
  } else {
    n = highest((await io.record<Ledger>(LEDGER)) ?? [], first, end);
  }
  const gone = await io.memo("absent", async (): Promise<number[]> => absentSlots(await io.history()).map(mirror));
  const generations = await generationsNear(io, path);
  const forHome = readsGenerations ? gone : [...new Set([...gone, ...generations.flatMap(pathsOf)])];
  const absent = forHome.filter((other) => other >= first && other < end);
  return {
    subRoot: { depth, ...nodesAt(io, path, depth, n), n, lifetimeSeconds: io.group.policy.grantSeconds, absent },
    generations: readsGenerations && generations.length > 0 ? generations : undefined,
  };
}

async function authenticationData(home: HomeIo<TreeSettings>, request: Request): Promise<Answer> {
  const { gid, path, nonce, from, to, held, wanted } = request;
  const io = await home.group(gid);
  const member = await io.member(mirror(path));
  const current = currentBlock((await io.record<Ledger>(LEDGER)) ?? [], path);
  // A block is spent only when the one held is outdated, so forged attach requests cannot run through them.
  const stillGood = held !== undefined && (held >= current || !io.repaired("fresh-blocks"));
  const { subRoot, generations }: Granted = stillGood ? {} : await grant(io, path, request.readsGenerations);
  const n = subRoot?.n ?? (io.repaired("fresh-blocks") ? current : (wanted ?? current));
  let refill: Answer["refill"];
  if (request.valuesFailed || n < from || n >= to) {
    const fresh = valuesFor(io, member, blockStart(n), await io.voided());
    refill = { ...fresh, mac: refillMac(rootKey(member.key), nonce, fresh.from, fresh.values) };
  }
  return { imsi: member.imsi, vector: await home.vector(member.imsi, request.resync), subRoot, refill, generations };
}

async function covers(
  { subRoot }: Granted,
  { gid, path }: { gid: number; path: number },
  home: HomeIo<TreeSettings>,
): Promise<Cover | undefined> {
  if (!subRoot) return undefined;
  const { first, end } = span(path, subRoot.depth);
  const isBelow = (slot: number): boolean => subRoot.depth === 0 || (mirror(slot) >= first && mirror(slot) < end);
  const slots = await seatedSlots(await home.group(gid), span(path, 0), isBelow);
  return { slots, until: home.now() + subRoot.lifetimeSeconds * 1000, attaches: BLOCK };
}

export const handlers: Handler<TreeSettings>[] = [
  handle(AuthenticationData, authenticationData, covers),
  handle(SequenceReport, async (home: HomeIo<TreeSettings>, { gid, path, depth, next }): Promise<object> => {
    if (depth >= HEIGHT) throw new MusterError("malformed", `a sub-root's depth is below ${HEIGHT}`);
    const io = await home.group(gid);
    const { first, end } = span(path, depth);
    await io.updateRecord(LEDGER, (old: Ledger = []): Ledger => {
      if (!io.repaired("fresh-blocks")) return raise(old, first, end, next);
      // A report only tells home something after a restore from backup. It moves one block at most, so one cannot
      // push the group to the end of n.
      return raise(old, first, end, Math.min(blockStart(next + BLOCK - 1), highest(old, first, end) + BLOCK));
    });
    return {};
  }),
  handle(
    Renew,
    async (home: HomeIo<TreeSettings>, { gid, path, held, readsGenerations }): Promise<Granted> => {
      const io = await home.group(gid);
      const outdated = held < currentBlock((await io.record<Ledger>(LEDGER)) ?? [], path);
      return outdated ? {} : await grant(io, path, readsGenerations);
    },
    covers,
  ),
  handle(ImsiLookup, async (home: HomeIo<TreeSettings>, { gid, path }): Promise<{ imsi: string }> => {
    const { imsi } = await (await home.group(gid)).member(mirror(path));
    return { imsi };
  }),
];

export async function provision(io: Io, members: readonly Member[]): Promise<TreeState[]> {
  const ledger = (await io.record<Ledger>(LEDGER)) ?? [];
  const voided = await io.voided();
  return members.map((member) => valuesFor(io, member, currentBlock(ledger, mirror(member.slot)), voided));
}
