import { MusterError } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { deriveKasme } from "../../crypto/kdf.ts";
import { AMF_SEPARATION_BIT, type EpsVector } from "../../crypto/vector.ts";
import { AuthenticationFailure, AuthenticationRequest, AuthenticationResponse, EmmCause } from "../../wire/nas/emm.ts";
import type { DeviceIo, Radio, Resync } from "../protocol.ts";
import { type Verified, verify } from "../shared/verified.ts";

/** TS 24.301 clause 5.4.2.7: the device gives up on a network after three bad challenges in a row. */
export const MAX_FAILURES = 3;

/** The network's half of TS 33.401 clause 6.1.1. `resynchronise` fetches the vector that follows an AUTS. */
export function* challenge(
  io: Radio,
  first: EpsVector,
  resynchronise: (resync: Resync) => Role<EpsVector>,
  ksi: number = 0,
): Role<{ kasme: Buffer; verified: Verified; vector: EpsVector }> {
  let vector = first;
  for (let resynchronised = false; ; resynchronised = true) {
    const { rand, autn, xres, kasme } = vector;
    io.send(AuthenticationRequest, { ksi, rand, autn });
    const reply = yield* io.receive(AuthenticationResponse, AuthenticationFailure);
    if (reply.type === "AuthenticationResponse") return { kasme, vector, verified: verify("RES", reply.res, xres) };
    if (reply.cause !== EmmCause.synchFailure || !reply.auts) {
      const why = reply.cause === EmmCause.macFailure ? "a MAC failure: its K or OPc differs from home's" : "a failure";
      throw new MusterError("authentication-failed", `the device reports ${why} (EMM cause ${reply.cause})`);
    }
    if (resynchronised) throw new MusterError("authentication-failed", "SQN is out of step after resynchronisation");
    vector = yield* resynchronise({ rand, auts: reply.auts });
  }
}

/** The device's half. Returns K_ASME, or nothing if it answered with a failure. */
export function* respond(
  io: DeviceIo<unknown>,
  { rand, autn }: { rand: Buffer; autn: Buffer },
): Role<Buffer | undefined> {
  if (!(autn.readUInt16BE(6) & AMF_SEPARATION_BIT)) {
    io.send(AuthenticationFailure, { cause: EmmCause.nonEpsAuthenticationUnacceptable });
    return undefined;
  }
  const answer = yield* io.authenticate(rand, autn);
  switch (answer.result) {
    case "mac-failure":
      io.send(AuthenticationFailure, { cause: EmmCause.macFailure });
      return undefined;
    case "sync-failure":
      io.send(AuthenticationFailure, { cause: EmmCause.synchFailure, auts: answer.auts });
      return undefined;
    case "ok":
      // The SQN is stored first, or a restart would let the same challenge be answered again.
      io.save();
      io.send(AuthenticationResponse, { res: answer.res });
      return deriveKasme(answer.ck, answer.ik, io.snId, autn.subarray(0, 6));
  }
}

export function networkNotGenuine(): MusterError {
  return new MusterError("authentication-failed", `the network failed authentication ${MAX_FAILURES} times in a row`);
}
