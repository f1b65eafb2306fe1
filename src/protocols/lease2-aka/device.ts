import { MusterError } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { rootKey } from "../../crypto/algorithm.ts";
import { equal } from "../../crypto/bytes.ts";
import { unseal } from "../../crypto/seal.ts";
import { X25519 } from "../../crypto/x25519.ts";
import { unpack } from "../../wire/fields.ts";
import type { DeviceOutcome } from "../protocol.ts";
import { concealSlot } from "../shared/handle.ts";
import {
  acceptMac,
  deviceMac,
  kasmeOf,
  leaseKey,
  maskId,
  RECOVERY_CONTEXT,
  recoveryKey,
  recoveryMac,
  servingMac,
  transcriptOf,
} from "./keys.ts";
import {
  Accept,
  Challenge,
  ECHO_BYTES,
  Miss,
  Proof,
  RecoveryAnswer,
  RecoveryRequest,
  Request,
  recovered,
  type Term,
} from "./messages.ts";
import { acceptable, confirm, type Io, ownTerm, takeId } from "./state.ts";

function* prove(io: Io, term: Term, kasme: Buffer): Role<DeviceOutcome> {
  io.send(Proof, { mac: deviceMac(kasme) });
  for (;;) {
    const { hiddenId, mac } = yield* io.receive(Accept);
    if (!equal(mac, acceptMac(kasme, hiddenId))) continue;
    return { kasme, accepted: true, confirmed: (): void => confirm(io, term, maskId(kasme, hiddenId)) };
  }
}

/** The four messages. Gives the network's term if it has no lease for this identity. */
function* exchange(io: Io, root: Buffer, term: Term): Role<DeviceOutcome | Term> {
  const { gid } = io.group;
  const lease = leaseKey(root, gid, io.snId, term);
  const own = new X25519(io.random(32));
  const request = { gid, id: takeId(io, term, lease, own.publicKey), share: own.publicKey };
  io.save();
  io.send(Request, request);
  for (;;) {
    const reply = yield* io.receive(Challenge, Miss);
    if (reply.type === "Lease2Miss") {
      if (reply.echo.equals(request.share.subarray(0, ECHO_BYTES))) return reply.term;
      continue;
    }
    const transcript = transcriptOf(io.lai, request, reply.share);
    if (!equal(reply.mac, servingMac(lease, transcript))) continue;
    return yield* prove(io, term, kasmeOf(lease, transcript, own.sharedSecret(reply.share)));
  }
}

/** Learns the present term from home, with an identity for it. */
function* recover(io: Io, root: Buffer): Role<void> {
  const { gid, slot } = io.group;
  const claim = concealSlot(io.state.homeKey, slot, io.random);
  io.send(RecoveryRequest, { gid, ...claim, mac: recoveryMac(root, gid, io.snId, claim) });
  for (;;) {
    const plain = unseal(recoveryKey(root, claim), (yield* io.receive(RecoveryAnswer)).sealed, RECOVERY_CONTEXT);
    if (!plain) continue;
    const { term, clock, maxJump, id } = unpack(recovered, plain);
    io.state = { ...io.state, clock, maxJump };
    return confirm(io, term, id);
  }
}

/** The steps are the same whatever a miss says, so that a false cell cannot sound out the device's floor by them. */
export function* attach(io: Io): Role<DeviceOutcome> {
  const root = rootKey(io.key);
  const first = yield* exchange(io, root, ownTerm(io));
  if ("kasme" in first) return first;
  const second = yield* exchange(io, root, acceptable(io, first) ? first : ownTerm(io));
  if ("kasme" in second) return second;
  yield* recover(io, root);
  const third = yield* exchange(io, root, io.state.term);
  if ("kasme" in third) return third;
  throw new MusterError("timeout", "the network has no lease for the device, although home knows it");
}
