import { rootKey } from "../../../crypto/algorithm.ts";
import { type GroupIo, type Handler, type HomeIo, handle } from "../../protocol.ts";
import { leadMs } from "../renewal.ts";
import { type Epoch, endOf, isCurrent, startOf } from "./epoch.ts";
import { PAGE_SLOTS, runsOf } from "./page.ts";
import type { Granted, LeaseExchange } from "./scheme.ts";

interface Derivations<Settings, Term> {
  presentTerm(io: GroupIo<Settings>): Term | Promise<Term>;
  leaseKey(root: Buffer, gid: number, snId: Buffer, term: Term): Buffer;
  idKeyOf(io: GroupIo<Settings>, snId: Buffer, term: Term): Buffer;
}

export const pagesOf = (io: GroupIo<unknown>): number => Math.max(1, Math.ceil(io.group.slots / PAGE_SLOTS));

/** The next epoch is granted shortly before it begins, and no later one. */
function grantedTerm<Term extends Epoch>(present: Term, epoch: number, now: number): Term {
  const asked = { ...present, epoch };
  return isCurrent(asked, now) || isCurrent(asked, now + leadMs(present.seconds * 1000)) ? asked : present;
}

export function grantPages<Settings, Term extends Epoch>(
  Lease: LeaseExchange<Term>,
  { presentTerm, leaseKey, idKeyOf }: Derivations<Settings, Term>,
): Handler<Settings> {
  return handle(
    Lease,
    async (home: HomeIo<Settings>, { gid, epoch, page }): Promise<Granted<Term>> => {
      const io = await home.group(gid);
      const { snId } = home;
      const term = grantedTerm(await presentTerm(io), epoch, io.now());
      const members = page < pagesOf(io) ? await io.members(page * PAGE_SLOTS, (page + 1) * PAGE_SLOTS) : [];
      return {
        term,
        version: io.group.version,
        pages: pagesOf(io),
        idKey: idKeyOf(io, snId, term),
        runs: runsOf(members),
        keys: Buffer.concat(members.map(({ key }) => leaseKey(rootKey(key), gid, snId, term))),
      };
    },
    ({ term, runs }, { page }) => ({
      slots: runs.map(({ offset, count }) => ({ first: page * PAGE_SLOTS + offset, count })),
      from: startOf(term),
      until: endOf(term),
    }),
  );
}
