import { MusterError } from "../../core/errors.ts";
import { prf128 } from "../../crypto/hash.ts";
import { type GroupIo, type Handler, type HomeIo, handle } from "../protocol.ts";
import type { Member } from "../shared/group.ts";
import { currentTree, type GroupTree, withLease, withoutLapsed } from "./group-tree.ts";
import {
  badgeOf,
  confirmationOf,
  lmkOf,
  macMmeOf,
  ownKeyOf,
  proofOf,
  resOf,
  sealKeys,
  sealSqn,
  sekOf,
  xorAll,
} from "./keys.ts";
import { type Claim, GroupData, Join, type MemberKeys, PAGE, type Page, type Proof } from "./messages.ts";
import { primeOf } from "./primes.ts";
import { type CrtState, stateOf } from "./state.ts";
import { since } from "./tree.ts";

type Io = GroupIo<unknown>;
type Request = ReturnType<typeof GroupData.request.decode>;

/** Slots closer than this are read in one query. */
const MAX_GAP = 8;

const changing = (): MusterError => new MusterError("busy", "the group changed while home was answering");

/** The member that each claim names, where it names one. */
async function lookUp(io: Io, claims: readonly Claim[]): Promise<(Member | undefined)[]> {
  const slots = claims.map(({ slot }) => slot).sort((a, b) => a - b);
  if (slots.length === 0 || slots.length > PAGE || new Set(slots).size < slots.length) {
    throw new MusterError("malformed", `a page lists 1 to ${PAGE} members, each once`);
  }
  const ranges: [from: number, to: number][] = [];
  for (const slot of slots.filter((each) => each < io.group.slots)) {
    const last = ranges.at(-1);
    if (last && slot - last[1] < MAX_GAP) last[1] = slot + 1;
    else ranges.push([slot, slot + 1]);
  }
  const found = new Map<number, Member>();
  for (const [from, to] of ranges) for (const member of await io.members(from, to)) found.set(member.slot, member);
  return claims.map(({ slot, imsi }) => (found.get(slot)?.imsi === imsi ? found.get(slot) : undefined));
}

function keysOf(tree: GroupTree, slot: number, pn: Buffer): MemberKeys | undefined {
  const ring = tree.keyringOf(slot);
  return ring && { ...ring, pn: Buffer.from(pn), badge: badgeOf(tree.secretOf(ring.leaf), slot) };
}

async function leaderVector(io: Io, leader: Member, rand: Buffer): Promise<Page["leader"]> {
  const sqn = (await io.updateRecord("sqn", (old: number = 0): number => old + 1)) as number;
  const lmk = lmkOf(sekOf(leader.key, io.group.gid), rand);
  return { lmk, xres: resOf(lmk, rand), sqn, sealedSqn: sealSqn(io, lmk, sqn) };
}

/** M.3 to M.4. */
async function groupData(home: HomeIo<unknown>, { gid, seed, leads, members: claims }: Request): Promise<Page> {
  const { snId } = home;
  const io = await home.group(gid);
  const found = await lookUp(io, claims);
  if (leads && !found[0]) throw new MusterError("unknown-subscriber", `${claims[0]?.imsi} is not in group ${gid}`);
  const tree = await currentTree(io, (journal) => withoutLapsed(journal, snId.toString("hex"), io.now()));
  const rand = prf128(io.group.secret, "crt-aka RAND", seed, snId);
  const proofs: Proof[] = [];
  const members: Page["members"] = [];
  for (const [index, { slot, epoch, nonce }] of claims.entries()) {
    const member = found[index];
    if (!member) {
      members.push(undefined);
      continue;
    }
    const seat = tree.seating.seats.get(slot);
    if (!seat) throw changing();
    const sek = sekOf(member.key, gid);
    const pn = await primeOf(io, slot);
    const run = { rand, snId, nonce };
    const canFollow = epoch >= seat.since && since(tree.news, epoch) !== undefined;
    proofs.push(proofOf(io, sek, pn, run));
    members.push({
      leaf: seat.leaf,
      pn: io.repaired("find-culprit") ? pn : undefined,
      ownKey: io.repaired("own-key") ? ownKeyOf(sek, tree.gk, run) : undefined,
      sealedKeys: canFollow ? undefined : sealKeys(io, sek, run, keysOf(tree, slot, pn) as MemberKeys),
    });
  }
  return {
    rand,
    macMme: macMmeOf(tree.gk, { rand, snId }),
    news: tree.news,
    leader: leads ? await leaderVector(io, found[0] as Member, rand) : undefined,
    cv: confirmationOf(proofs),
    xauth: xorAll(proofs.map(({ auth1 }) => auth1)),
    members,
  };
}

/** Section 4.3.1. A network that is in the tree already has its lease renewed, and nothing else changes. */
async function join(home: HomeIo<unknown>, { gid }: { gid: number }): Promise<ReturnType<typeof Join.answer.decode>> {
  const io = await home.group(gid);
  const network = home.snId.toString("hex");
  const lifetimeSeconds = io.group.policy.grantSeconds;
  const until = io.now() + lifetimeSeconds * 1000;
  const tree = await currentTree(io, (journal) => withLease(journal, network, until));
  const keyring = tree.keyringOf(network);
  if (!keyring) throw changing();
  return { keyring, news: tree.news, lifetimeSeconds };
}

export const handlers: Handler<unknown>[] = [handle(GroupData, groupData), handle(Join, join)];

export async function provision(io: Io, members: readonly Member[]): Promise<CrtState[]> {
  const tree = await currentTree(io);
  const states: CrtState[] = [];
  // One that came back after the group was read has no leaf yet, and gets its keys at its first attach.
  for (const { slot } of members) states.push(stateOf(keysOf(tree, slot, await primeOf(io, slot)), 0));
  return states;
}
