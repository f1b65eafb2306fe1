import { hasCode, MusterError } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { equal } from "../../crypto/bytes.ts";
import { X25519 } from "../../crypto/x25519.ts";
import type { Assignment, ServingIo, ServingOutcome } from "../protocol.ts";
import { Leases } from "../shared/leases/leases.ts";
import type { Leased } from "../shared/leases/page.ts";
import { makeTid, TID_SALT_BYTES } from "../shared/temporary-id.ts";
import { verify } from "../shared/verified.ts";
import { deviceMac, kasmeOf, pidOf, servingMac, transcriptOf } from "./keys.ts";
import { byId } from "./lookup.ts";
import {
  Changes,
  LeaseChallenge,
  LeaseMiss,
  LeaseProof,
  type LeaseRequest,
  Recovery,
  RecoveryAnswer,
  type RecoveryRequest,
  type Request,
  scheme,
  type Term,
} from "./messages.ts";

type Recovering = ReturnType<typeof RecoveryRequest.decode>;

function* challenge(
  io: ServingIo,
  request: Request,
  term: Term,
  member: Leased,
  leases: Leases<Term>,
): Role<ServingOutcome> {
  const { lease, slot, imsi, page } = member;
  const identity = { imsi, group: { gid: request.gid, slot } };
  io.claims(identity);
  const nonce = io.random(16);
  const own = term.x25519 ? new X25519(io.random(32)) : undefined;
  const transcript = transcriptOf(request, nonce, own?.publicKey, io.lai);
  io.send(LeaseChallenge, { nonce, share: own?.publicKey, mac: servingMac(lease, transcript) });
  const verified = verify("the device's MAC", (yield* io.receive(LeaseProof)).mac, deviceMac(lease, transcript));
  return {
    identity,
    verified,
    revision: page.revision ?? 0,
    // The costly half of X25519 waits for the proof.
    kasme: kasmeOf(lease, transcript, own?.sharedSecret(request.share as Buffer)),
    confirmed(): Assignment {
      leases.used(term);
      return { container: makeTid(page.idKey, slot, io.random(TID_SALT_BYTES)) };
    },
  };
}

function* recover(io: ServingIo, request: Recovering, leases: Leases<Term>): Role<undefined> {
  const { slot, accepted } = yield* io.askHome(Recovery, request);
  io.claims({ group: { gid: request.gid, slot } });
  if (!accepted) throw new MusterError("authentication-failed", "the device's key is not the one that home has");
  yield* leases.repair(accepted.term, slot, (lease): boolean => equal(pidOf(lease), accepted.pid));
  io.send(RecoveryAnswer, accepted);
  return undefined;
}

function* find(io: ServingIo, { gid, id }: Request, term: Term, leases: Leases<Term>): Role<Leased | undefined> {
  const found = yield* leases.find(term, byId(id));
  if (found) return found;
  yield* leases.update(term, (version) => io.askHome(Changes, { gid, version }));
  return leases.held(term, byId(id));
}

export function* authenticate(
  io: ServingIo,
  request: ReturnType<typeof LeaseRequest.decode> | Recovering,
): Role<ServingOutcome | undefined> {
  const leases = new Leases(scheme, io, request.gid);
  if (request.type === "LeaseRecoveryRequest") return yield* recover(io, request, leases);
  const { epoch, pages, nonce, share } = request;
  const term = yield* leases.termFor(epoch, pages);
  let member: Leased | undefined;
  try {
    // The policy says whether there is a share, and the wire cannot change that.
    member = term.epoch === epoch && term.x25519 === !!share ? yield* find(io, request, term, leases) : undefined;
  } catch (error) {
    // The device may yet be covered, under its pid or another length of epoch. If not, it will ask for home itself.
    if (!hasCode(error, "home-unreachable")) throw error;
  }
  if (member) return yield* challenge(io, request, term, member, leases);
  io.send(LeaseMiss, { nonce, term: yield* leases.termFor(epoch, pages) });
  return undefined;
}
