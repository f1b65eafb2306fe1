import { pack, unpack, type ValueOf } from "../../wire/fields.ts";
import type { DeviceIo } from "../protocol.ts";
import { type Epoch, endOf, epochAt, isCurrent, sameEpoch, skewMs, startOf } from "../shared/leases/epoch.ts";
import { COUNTED_IDS, countedId, searchedId } from "./keys.ts";
import { provisioned, type Term } from "./messages.ts";

// Which term a device tries, and under which identity. No identity is ever sent twice: an assigned one is deleted and a
// counter moves before the send, and a counter is dropped only when its epoch can never be tried again. Where there is
// no room for a counter the identity comes from the fresh share, so a false cell can cost the node a search, but learns
// nothing.

const MAX_COUNTERS = 12;
/** Of those, for epochs after the next. A false cell can name such epochs, and their counters stay for long. */
const MAX_FAR_COUNTERS = 4;
const MAX_ASSIGNED = 4;

export interface Lease2State {
  /** The last that home or a proved network confirmed. */
  term: Term;
  /** The latest start of a confirmed epoch, in seconds since 1970. */
  floor: number;
  clock: boolean;
  maxJump: number;
  /** The group's public key, to conceal the slot with. */
  homeKey: Buffer;
  /** How many counted identities have been used in each network and epoch, under any key version. */
  counters: (Epoch & { snId: Buffer; used: number })[];
  /** What networks have assigned for `term`, the latest first. */
  assigned: { snId: Buffer; id: Buffer }[];
}

export type Io = DeviceIo<Lease2State>;

export function firstState({ term, clock, maxJump, homeKey }: ValueOf<typeof provisioned>): Lease2State {
  return { term, floor: startOf(term) / 1000, clock, maxJump, homeKey, counters: [], assigned: [] };
}

export const stateCodec = {
  encode: (state: Lease2State): Buffer => pack(provisioned, state),
  decode: (bytes: Buffer): Lease2State => firstState(unpack(provisioned, bytes)),
};

const sameTerm = (a: Term, b: Term): boolean => sameEpoch(a, b) && a.keyVersion === b.keyVersion;

/** A clock that reads earlier than the floor has been lost. */
function knowsTime(io: Io): boolean {
  const { clock, floor, term } = io.state;
  return clock && io.now() >= floor * 1000 - skewMs(term.seconds);
}

export function ownTerm(io: Io): Term {
  const { term } = io.state;
  return knowsTime(io) ? { ...term, epoch: Math.max(term.epoch, epochAt(io.now(), term.seconds)) } : term;
}

/** Whether the device may try a term that a network names. It proves nothing, but only home's terms have leases. */
export function acceptable(io: Io, term: Term): boolean {
  const { term: last, floor, maxJump } = io.state;
  if (term.seconds === 0 || term.keyVersion < last.keyVersion || endOf(term) <= floor * 1000) return false;
  return knowsTime(io) ? isCurrent(term, io.now()) : startOf(term) <= (floor + maxJump * last.seconds) * 1000;
}

function counterFor(io: Io, term: Term): Lease2State["counters"][number] | undefined {
  const { term: last, floor, counters } = io.state;
  const known = counters.find((each) => sameEpoch(each, term) && each.snId.equals(io.snId));
  if (known) return known;
  const isFar = (each: Epoch): boolean => startOf(each) > (floor + last.seconds) * 1000;
  const full = counters.length >= MAX_COUNTERS || (isFar(term) && counters.filter(isFar).length >= MAX_FAR_COUNTERS);
  if (full || term.seconds !== last.seconds || endOf(term) <= floor * 1000) return undefined;
  counters.push({ snId: io.snId, epoch: term.epoch, seconds: term.seconds, used: 0 });
  return counters.at(-1);
}

/** Uses up an identity. The state must be saved before it is sent. */
export function takeId(io: Io, term: Term, lease: Buffer, share: Buffer): Buffer {
  const { term: last, assigned } = io.state;
  const at = sameTerm(term, last) ? assigned.findIndex(({ snId }) => snId.equals(io.snId)) : -1;
  const [given] = at < 0 ? [] : assigned.splice(at, 1);
  if (given) return given.id;
  const counter = counterFor(io, term);
  return counter && counter.used < COUNTED_IDS ? countedId(lease, counter.used++) : searchedId(lease, share);
}

/** Home or a proved network has confirmed the term, and assigned an identity. */
export function confirm(io: Io, term: Term, id: Buffer): void {
  const state = io.state;
  const others = sameTerm(term, state.term) ? state.assigned.filter(({ snId }) => !snId.equals(io.snId)) : [];
  // Only home can confirm a term that is well below the floor, after its own clock has been set right.
  const wrong = state.floor * 1000 > endOf(term) + 2 * skewMs(term.seconds);
  const floor = Math.max(startOf(term) / 1000, wrong ? 0 : state.floor);
  io.state = {
    ...{ ...state, term, floor },
    counters: state.counters.filter((each) => endOf(each) > floor * 1000),
    assigned: [{ snId: io.snId, id }, ...others].slice(0, MAX_ASSIGNED),
  };
}
