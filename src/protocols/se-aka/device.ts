import { MusterError } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { rootKey } from "../../crypto/algorithm.ts";
import { equal } from "../../crypto/bytes.ts";
import { conceal, type SuciProfile } from "../../crypto/suci.ts";
import { X25519 } from "../../crypto/x25519.ts";
import { encodeTbcd } from "../../wire/identity.ts";
import { MAX_FAILURES, networkNotGenuine } from "../eps-aka/challenge.ts";
import type { Assignment, DeviceIo, DeviceOutcome } from "../protocol.ts";
import { gtkOf, kgkOf, macG, macMe, macMme, maskGk, maskI, type Run, seconds, svOf, wrapGk } from "./keys.ts";
import { AccessRequest, AuthRequest, AuthResponse, ConcealedIdentity, IdentityRequest, SCHEMES } from "./messages.ts";

export interface SeState {
  tid: Buffer;
  gk: Buffer;
  version: number;
  profile: SuciProfile;
  /** Pub_HN. */
  homeKey: Buffer;
  /** As published: i for each ID_MME, in hex. */
  runs?: Record<string, number>;
}

type Io = DeviceIo<SeState>;
type Sent = Pick<Run, "identity" | "rG">;
type Challenge = ReturnType<typeof AuthRequest.decode>;

function sendTid(io: Io, root: Buffer): Sent {
  const { tid, version } = io.state;
  const auth = { gid: io.group.gid, tid, fail: false, rG: io.random(16), tG: seconds(io.now()), lai: io.lai };
  io.send(AccessRequest, { ...auth, version, macG: macG(root, auth) });
  return { identity: tid, rG: auth.rG };
}

function sendSuci(io: Io, root: Buffer, fail: boolean): Sent {
  const { profile, homeKey } = io.state;
  const suci = { scheme: SCHEMES[profile], output: conceal(profile, homeKey, encodeTbcd(io.imsi), io.random(32)) };
  const auth = { gid: io.group.gid, suci, fail, rG: io.random(16), tG: seconds(io.now()), lai: io.lai };
  io.send(ConcealedIdentity, { ...auth, macG: macG(root, auth) });
  return { identity: suci.output, rG: auth.rG };
}

function keep(io: Io, { idMme, terms, i }: Run, gk: Buffer, { container }: Assignment): void {
  const state = { ...io.state };
  if (container?.length === state.tid.length) state.tid = Buffer.from(container);
  if (terms.version >= state.version) Object.assign(state, { gk, version: terms.version });
  if (!io.repaired("counter-recovery")) state.runs = { ...state.runs, [idMme.toString("hex")]: i + 1 };
  io.state = state;
}

/** (a7) and (b5). Gives nothing, and sends nothing, if MAC_MME is wrong. */
function respond(io: Io, root: Buffer, { identity, rG }: Sent, challenge: Challenge): DeviceOutcome | undefined {
  const { gid } = io.group;
  const { idMme, terms, rMme, aP, wrappedGk } = challenge;
  const snId = io.repaired("bound-grants") ? io.snId : undefined;
  const sv = svOf(root, gid, terms, snId);
  const run: Run = { gid, identity, idMme, terms, rMme, rG, aP, sv, i: 0 };
  // MAC_MME covers the network's i together with this run's R_G, so it is neither forged nor old.
  if (io.repaired("counter-recovery")) run.i = maskI(run, challenge.i ?? 0);
  else run.i = io.state.runs?.[idMme.toString("hex")] ?? 0;
  const gk = wrappedGk ? wrapGk(root, gid, terms.version, maskGk(run, wrappedGk)) : io.state.gk;
  const gtk = gtkOf(gk, terms, snId);
  if (!equal(challenge.macMme, macMme(gtk, run))) return undefined;
  if (snId && seconds(io.now()) > terms.notAfter) {
    throw new MusterError("authentication-failed", "the network's grant has run out, or the device's clock is ahead");
  }
  const b = new X25519(io.random(32));
  const abP = b.sharedSecret(aP);
  const kgk = kgkOf(gtk, run, abP);
  io.send(AuthResponse, { bP: b.publicKey, macMe: macMe(kgk, run, io.lai, b.publicKey, abP) });
  return { kasme: kgk, confirmed: (assignment: Assignment): void => keep(io, run, gk, assignment) };
}

export function* attach(io: Io): Role<DeviceOutcome> {
  const root = rootKey(io.key);
  let sent = sendTid(io, root);
  for (let failures = 0; ; ) {
    const request = yield* io.receive(AuthRequest, IdentityRequest);
    // It is left over from an earlier run.
    if (!request.rG.equals(sent.rG)) continue;
    const challenged = request.type === "SeAuthenticationRequest";
    const outcome = challenged ? respond(io, root, sent, request) : undefined;
    if (outcome) return outcome;
    if (++failures === MAX_FAILURES) throw networkNotGenuine();
    sent = sendSuci(io, root, challenged);
  }
}
