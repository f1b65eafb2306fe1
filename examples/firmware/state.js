// Terms, counters and identities: "State" in docs/spec/lease2-aka.md. `now` is the clock, in seconds since 1970.
// In C the lists are fixed arrays, and times are int64_t.
import { first, prf } from "./crypto.js";

const MAX_COUNTERS = 12;
const MAX_FAR_COUNTERS = 4;
const MAX_ASSIGNED = 4;
const COUNTED_IDS = 9;

const start = (term) => term.epoch * term.seconds;
const end = (term) => start(term) + term.seconds;
const skew = (term) => Math.min(term.seconds / 4, 300);
const sameTerm = (a, b) => a.epoch === b.epoch && a.seconds === b.seconds && a.keyVersion === b.keyVersion;
const knowsTime = (state, now) => state.clock && now >= state.floor - skew(state.term);

export function readTerm(octets) {
  return { epoch: octets.readUInt32BE(0), seconds: octets.readUInt32BE(4), keyVersion: octets.readUInt32BE(8) };
}

export function ownTerm(state, now) {
  if (!knowsTime(state, now)) return state.term;
  return { ...state.term, epoch: Math.max(state.term.epoch, Math.floor(now / state.term.seconds)) };
}

export function acceptable(state, term, now) {
  if (term.seconds === 0 || term.keyVersion < state.term.keyVersion || end(term) <= state.floor) return false;
  if (knowsTime(state, now)) return now >= start(term) - skew(term) && now < end(term) + skew(term);
  return start(term) <= state.floor + state.maxJump * state.term.seconds;
}

export const countedId = (lease, n) => first(10, prf(lease, "lease2 ids", Math.floor(n / 3)).subarray(10 * (n % 3)));
export const searchedId = (lease, share) => first(10, prf(lease, "lease2 search", share));

/** An identity that has never been on the air. Store the state before sending it. */
export function takeIdentity(state, snId, term, lease, share) {
  const index = state.assigned.findIndex((entry) => entry.snId.equals(snId));
  if (index >= 0 && sameTerm(term, state.term)) return state.assigned.splice(index, 1)[0].id;
  const counter = counterFor(state, snId, term);
  return counter && counter.used < COUNTED_IDS ? countedId(lease, counter.used++) : searchedId(lease, share);
}

function counterFor(state, snId, term) {
  const { counters, floor } = state;
  const found = counters.find((c) => c.snId.equals(snId) && c.epoch === term.epoch && c.seconds === term.seconds);
  if (found) return found;
  if (counters.length >= MAX_COUNTERS || term.seconds !== state.term.seconds || end(term) <= floor) return null;
  const far = (epoch) => start(epoch) > floor + state.term.seconds;
  if (far(term) && counters.filter(far).length >= MAX_FAR_COUNTERS) return null;
  counters.push({ snId, epoch: term.epoch, seconds: term.seconds, used: 0 });
  return counters.at(-1);
}

export function confirm(state, snId, term, id) {
  const others = sameTerm(term, state.term) ? state.assigned.filter((entry) => !entry.snId.equals(snId)) : [];
  state.assigned = [{ snId, id }, ...others].slice(0, MAX_ASSIGNED);
  if (start(term) > state.floor || state.floor > end(term) + 2 * skew(term)) state.floor = start(term);
  state.term = term;
  state.counters = state.counters.filter((counter) => end(counter) > state.floor);
}
