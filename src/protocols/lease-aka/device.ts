import { MusterError } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { rootKey } from "../../crypto/algorithm.ts";
import { equal } from "../../crypto/bytes.ts";
import { unseal } from "../../crypto/seal.ts";
import { X25519 } from "../../crypto/x25519.ts";
import { unpack } from "../../wire/fields.ts";
import type { Assignment, DeviceOutcome } from "../protocol.ts";
import { type Claim, concealSlot, coveredOf } from "../shared/handle.ts";
import { isCurrent } from "../shared/leases/epoch.ts";
import {
  ASKING_BYTES,
  askingNonce,
  decoyLease,
  deviceMac,
  kasmeOf,
  leaseKey,
  pidOf,
  recoveryKey,
  recoveryMac,
  sameTerm,
  servingMac,
  transcriptOf,
} from "./keys.ts";
import {
  deviceTerms,
  fullTerms,
  LeaseChallenge,
  LeaseMiss,
  LeaseProof,
  LeaseRequest,
  RecoveryAnswer,
  RecoveryRequest,
  type Term,
} from "./messages.ts";
import { acceptable, assignedId, confirm, type Io, mayShowPid, ownTerm } from "./terms.ts";

/** An assigned identity, the pid, and the pid under the network's term. */
const MAX_REQUESTS = 3;

/** The three messages. Gives the network's term if it has no lease for this identity. */
function* exchange(io: Io, root: Buffer, term: Term, assigned: Buffer | undefined): Role<DeviceOutcome | Term> {
  const { gid } = io.group;
  const real = leaseKey(root, gid, io.snId, term);
  // Silence would tell a false cell that this is the device to which it once named the term.
  const lease = assigned || mayShowPid(io, term) ? real : decoyLease(root, real, ownTerm(io));
  const own = term.x25519 ? new X25519(io.random(32)) : undefined;
  const request = {
    gid,
    epoch: term.epoch,
    pages: io.state.pages,
    id: assigned ?? pidOf(lease),
    nonce: io.random(16),
    share: own?.publicKey,
  };
  io.send(LeaseRequest, request);
  for (;;) {
    const reply = yield* io.receive(LeaseChallenge, LeaseMiss);
    if (reply.type === "LeaseMiss") {
      if (reply.nonce.equals(request.nonce)) return reply.term;
      continue;
    }
    const transcript = transcriptOf(request, reply.nonce, reply.share, io.lai);
    if (!equal(reply.mac, servingMac(lease, transcript))) {
      // An assigned identity finds a lease even where the keys differ; the pid does not.
      if (assigned) return term;
      continue;
    }
    const shared = own?.sharedSecret(reply.share ?? Buffer.alloc(0));
    io.send(LeaseProof, { mac: deviceMac(lease, transcript) });
    return {
      kasme: kasmeOf(lease, transcript, shared),
      confirmed: ({ container }: Assignment): void => confirm(io, term, container),
    };
  }
}

function* tryTerms(io: Io, root: Buffer, first: Term): Role<DeviceOutcome | undefined> {
  let term = first;
  let id = assignedId(io, term);
  for (let requests = 0; requests < MAX_REQUESTS; requests++) {
    const result = yield* exchange(io, root, term, id);
    if ("kasme" in result) return result;
    if (!sameTerm(result, term) && acceptable(io, result)) term = result;
    else if (!id || !sameTerm(result, term)) return undefined;
    id = undefined;
  }
  return undefined;
}

function claimOf(io: Io, root: Buffer): Claim {
  const { handle, homeKey } = io.state;
  if (!io.repaired("concealed-recovery")) return { handle, nonce: io.random(16) };
  if (homeKey) return concealSlot(homeKey, io.group.slot, io.random);
  return { handle, nonce: askingNonce(root, io.random(ASKING_BYTES)) };
}

/** Learns the present terms from home, under the device's own key. */
function* recover(io: Io, root: Buffer): Role<void> {
  const { gid } = io.group;
  const { handle, nonce } = claimOf(io, root);
  const covered = coveredOf({ handle, nonce }, handle !== io.state.handle);
  io.send(RecoveryRequest, { gid, handle, nonce, mac: recoveryMac(root, gid, io.snId, covered) });
  for (;;) {
    const plain = unseal(recoveryKey(root, nonce), (yield* io.receive(RecoveryAnswer)).sealed, "lease recovery");
    if (!plain) continue;
    const short = plain.length === deviceTerms.size(io.state);
    const { id, ...terms } = short ? { ...unpack(deviceTerms, plain), id: undefined } : unpack(fullTerms, plain);
    confirm(io, terms.term, id);
    io.state = { ...io.state, ...terms };
    io.save();
    return;
  }
}

export function* attach(io: Io): Role<DeviceOutcome> {
  const root = rootKey(io.key);
  const first = yield* tryTerms(io, root, ownTerm(io));
  if (first) return first;
  yield* recover(io, root);
  if (io.state.clock && !isCurrent(io.state.term, io.now()) && !io.repaired("lost-clock")) {
    throw new MusterError("authentication-failed", "the device's clock is not in home's epoch");
  }
  const second = yield* tryTerms(io, root, io.state.term);
  if (!second) throw new MusterError("timeout", "the network has no lease for the device, although home knows it");
  return second;
}
