import { hasCode, MusterError } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { type AttachRequest, IdentityRequest, IdentityResponse } from "../../wire/nas/emm.ts";
import { freshKsi } from "../../wire/nas/security-mode.ts";
import type { Assignment, ServingIo, ServingOutcome } from "../protocol.ts";
import { proofOf } from "../shared/reports.ts";
import { challenge } from "./challenge.ts";

const IMSI = 1;
const GUTI_LIFETIME_MS = 30 * 86_400_000;
/** MME group 1, MME code 1. */
const MME_ID = Buffer.from([0, 1, 1]);

const gutiKey = (guti: Buffer): string => `guti/${guti.toString("hex")}`;

function* identify(io: ServingIo): Role<string> {
  io.send(IdentityRequest, { identityType: IMSI });
  const { identity } = yield* io.receive(IdentityResponse);
  if (!("imsi" in identity)) throw new MusterError("malformed", "the device gave another identity than its IMSI");
  return identity.imsi;
}

function assignGuti(io: ServingIo, imsi: string): Assignment {
  let guti: Buffer;
  do guti = Buffer.concat([io.snId, MME_ID, io.random(4)]);
  while (io.state.get(gutiKey(guti)));
  const old = io.state.get<string>(`imsi/${imsi}`);
  if (old) io.state.delete(old);
  const expiresAt = io.now() + GUTI_LIFETIME_MS;
  io.state.set(gutiKey(guti), imsi, expiresAt);
  io.state.set(`imsi/${imsi}`, gutiKey(guti), expiresAt);
  return { guti };
}

function* authenticateAs(io: ServingIo, imsi: string, ksi: number): Role<ServingOutcome> {
  io.claims({ imsi });
  const first = yield* io.vector(imsi);
  const { kasme, verified, vector } = yield* challenge(io, first, (sync) => io.vector(imsi, sync), ksi);
  const proof = proofOf(vector);
  return { identity: { imsi }, kasme, verified, proof, confirmed: (): Assignment => assignGuti(io, imsi) };
}

/** TS 33.401 clause 6.1. */
export function* authenticate(io: ServingIo, request: ReturnType<typeof AttachRequest.decode>): Role<ServingOutcome> {
  const { identity } = request;
  const ksi = freshKsi(request.ksi);
  if ("imsi" in identity) return yield* authenticateAs(io, identity.imsi, ksi);
  const presumed = "guti" in identity ? io.state.get<string>(gutiKey(identity.guti)) : undefined;
  if (presumed === undefined) return yield* authenticateAs(io, yield* identify(io), ksi);
  try {
    return yield* authenticateAs(io, presumed, ksi);
  } catch (error) {
    // TS 24.301 clause 5.4.2.5: the GUTI may have been another device's.
    if (!hasCode(error, "authentication-failed", "unknown-subscriber")) throw error;
    const imsi = yield* identify(io);
    if (imsi === presumed) throw error;
    return yield* authenticateAs(io, imsi, ksi);
  }
}
