import { extended } from "../../core/extended.ts";
import type { DeviceIo } from "../protocol.ts";
import { endOf, epochAt, isCurrent, sameEpoch, skewMs, startOf } from "../shared/leases/epoch.ts";
import { sameTerm } from "./keys.ts";
import type { DeviceTerms, Term } from "./messages.ts";

// Which terms a device may try, and under which identity. A pid is fixed for a term, and a LeaseMiss proves nothing.
// So a false cell that could name any term could draw the same pid for years.

const MAX_DOUBTED = 16;

interface Assigned {
  snId: Buffer;
  id: Buffer;
}

/** `term` is the last that home or a proved network confirmed. */
export interface LeaseState extends DeviceTerms {
  /** The identities that networks gave the device for that term: the last network's, and those before it. */
  assigned?: Assigned | undefined;
  earlier?: Assigned[];
  /** Terms whose pid was shown on a network's word alone, each with the end of the device's own term at the time. */
  doubted?: { term: Term; during: number }[];
}

export type Io = DeviceIo<LeaseState>;

/** A clock that reads earlier than the last confirmed term has been lost. */
function knowsTime(io: Io): boolean {
  const { term, clock } = io.state;
  return clock && !(io.now() < startOf(term) - skewMs(term.seconds) && io.repaired("lost-clock"));
}

export function ownTerm(io: Io): Term {
  const { term } = io.state;
  return knowsTime(io) ? { ...term, epoch: epochAt(io.now(), term.seconds) } : term;
}

/** Whether the device may try a term that a network names. It proves nothing, but only home's terms have leases. */
export function acceptable(io: Io, term: Term): boolean {
  const { term: last, maxJump } = io.state;
  if (term.seconds === 0 || (last.x25519 && !term.x25519)) return false;
  if (knowsTime(io)) return isCurrent(term, io.now());
  return endOf(term) > startOf(last) && startOf(term) <= startOf(last) + maxJump * last.seconds * 1000;
}

/** Whether the pid for that term may go on the air. If the term is in doubt, the device notes that it did. */
export function mayShowPid(io: Io, term: Term): boolean {
  if (!io.repaired("doubt-terms")) return true;
  const own = ownTerm(io);
  const doubted = (io.state.doubted ?? []).filter((each) => endOf(each.term) > startOf(io.state.term));
  const noted = doubted.find((each) => sameTerm(each.term, term));
  if (noted) return noted.during === endOf(own);
  if (sameTerm(term, own) || (knowsTime(io) && term.seconds <= own.seconds)) return true;
  if (doubted.length >= MAX_DOUBTED) return false;
  io.state = { ...io.state, doubted: [...doubted, { term, during: endOf(own) }] };
  io.save();
  return true;
}

function identitiesFor(io: Io, term: Term): Assigned[] {
  const { term: last, assigned, earlier = [] } = io.state;
  return sameEpoch(term, last) && assigned ? [assigned, ...(io.repaired("keep-identities") ? earlier : [])] : [];
}

export const assignedId = (io: Io, term: Term): Buffer | undefined =>
  identitiesFor(io, term).find(({ snId }) => snId.equals(io.snId))?.id;

/** Home or a proved network has confirmed the term, and may have assigned an identity. */
export function confirm(io: Io, term: Term, id: Buffer | undefined): void {
  const others = identitiesFor(io, term).filter(({ snId }) => !snId.equals(io.snId));
  const [assigned, ...earlier] = id ? [{ snId: io.snId, id: Buffer.from(id) }, ...others] : others;
  const during = endOf(ownTerm(io));
  // The doubt is over only if it began just now. Otherwise that pid may have been drawn long ago.
  const doubted = io.state.doubted?.filter((each) => !(sameTerm(each.term, term) && each.during === during));
  io.state = extended(io.state, { term, assigned, earlier, ...(doubted && { doubted }) });
}
