import { MusterError } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { rootKey } from "../../crypto/algorithm.ts";
import { equal } from "../../crypto/bytes.ts";
import { unseal } from "../../crypto/seal.ts";
import { X25519 } from "../../crypto/x25519.ts";
import { unpack } from "../../wire/fields.ts";
import type { Assignment, DeviceIo, DeviceOutcome } from "../protocol.ts";
import {
  deviceMac,
  endOf,
  epochAt,
  isCurrent,
  kasmeOf,
  leaseKey,
  pidOf,
  recoveryKey,
  recoveryMac,
  sameTerm,
  servingMac,
  startOf,
  transcriptOf,
} from "./keys.ts";
import {
  type DeviceTerms,
  deviceTerms,
  LeaseChallenge,
  LeaseMiss,
  LeaseProof,
  LeaseRequest,
  RecoveryAnswer,
  RecoveryRequest,
  type Term,
} from "./messages.ts";

/** `term` is the last that home or a proved network confirmed. */
export interface LeaseState extends DeviceTerms {
  /** The identity that a network gave the device for that term. */
  assigned?: { snId: Buffer; id: Buffer } | undefined;
}

type Io = DeviceIo<LeaseState>;

/** An assigned identity, the pid, and the pid under the network's term. */
const MAX_REQUESTS = 3;

/** Whether the device may try a term that a network names. It proves nothing, but only home's terms have leases. */
function acceptable(io: Io, term: Term): boolean {
  const { term: last, clock, maxJump } = io.state;
  if (term.seconds === 0 || (last.x25519 && !term.x25519)) return false;
  if (clock) return isCurrent(term, io.now());
  return endOf(term) > startOf(last) && startOf(term) <= startOf(last) + maxJump * last.seconds * 1000;
}

/** The three messages. Gives the network's term if it has no lease for this identity. */
function* exchange(io: Io, root: Buffer, term: Term, assigned: Buffer | undefined): Role<DeviceOutcome | Term> {
  const { gid } = io.group;
  const lease = leaseKey(root, gid, io.snId, term);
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
      confirmed({ container }: Assignment): void {
        io.state = { ...io.state, term, assigned: container && { snId: io.snId, id: Buffer.from(container) } };
      },
    };
  }
}

function* tryTerms(io: Io, root: Buffer): Role<DeviceOutcome | undefined> {
  const { term: last, clock, assigned } = io.state;
  let term = clock ? { ...last, epoch: epochAt(io.now(), last.seconds) } : last;
  let id = term.epoch === last.epoch && assigned?.snId.equals(io.snId) ? assigned.id : undefined;
  for (let requests = 0; requests < MAX_REQUESTS; requests++) {
    const result = yield* exchange(io, root, term, id);
    if ("kasme" in result) return result;
    if (!sameTerm(result, term) && acceptable(io, result)) term = result;
    else if (!id || !sameTerm(result, term)) return undefined;
    id = undefined;
  }
  return undefined;
}

/** Learns the present terms from home, under the device's own key. */
function* recover(io: Io, root: Buffer): Role<void> {
  const { gid } = io.group;
  const nonce = io.random(16);
  io.send(RecoveryRequest, { gid, handle: io.state.handle, nonce, mac: recoveryMac(root, gid, io.snId, nonce) });
  for (;;) {
    const plain = unseal(recoveryKey(root, nonce), (yield* io.receive(RecoveryAnswer)).sealed, "lease recovery");
    if (!plain) continue;
    io.state = unpack(deviceTerms, plain);
    io.save();
    return;
  }
}

export function* attach(io: Io): Role<DeviceOutcome> {
  const root = rootKey(io.key);
  const first = yield* tryTerms(io, root);
  if (first) return first;
  yield* recover(io, root);
  if (io.state.clock && !isCurrent(io.state.term, io.now())) {
    throw new MusterError(
      "authentication-failed",
      "the device's clock is not in home's epoch; set it, or set lease-aka.clock=false",
    );
  }
  const second = yield* tryTerms(io, root);
  if (!second) throw new MusterError("timeout", "the network has no lease for the device, although home knows it");
  return second;
}
