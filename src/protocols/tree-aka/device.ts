import type { Role } from "../../core/task.ts";
import { rootKey } from "../../crypto/algorithm.ts";
import { equal } from "../../crypto/bytes.ts";
import { unpack } from "../../wire/fields.ts";
import { AuthenticationFailure, AuthenticationRequest, EmmCause } from "../../wire/nas/emm.ts";
import { MAX_FAILURES, networkNotGenuine, respond } from "../eps-aka/challenge.ts";
import type { Assignment, DeviceIo, DeviceOutcome } from "../protocol.ts";
import { blockStart, deriveCaseB, mirror, obfuscate, refillMac } from "./keys.ts";
import { RequestDerivable, ResponseDerivable, refill, TreeAttachRequest } from "./messages.ts";

/** The obfuscated values o for n = from, from + 1, …, 16 bytes each. */
export interface TreeState {
  from: number;
  values: Buffer;
}

type Io = DeviceIo<TreeState>;
type Claim = Parameters<typeof TreeAttachRequest.encode>[0];

function takeRefill(io: Io, nonce: Buffer, { container }: Assignment): void {
  if (!container) return;
  const { from, values, mac } = unpack(refill, container);
  if (equal(mac, refillMac(rootKey(io.key), nonce, from, values))) io.state = { from, values: Buffer.from(values) };
  else io.doubtRoot();
}

/** Erasing the earlier blocks shuts out every network that was granted one of them. */
function dropOlderBlocks(io: Io, n: number): void {
  const { from, values } = io.state;
  const start = blockStart(n);
  if (start <= from || !io.repaired("fresh-blocks")) return;
  io.state = { from: start, values: Buffer.from(values.subarray((start - from) * 16)) };
}

function respondDerivable(
  io: Io,
  { gid, path, nonce, from, to }: Claim,
  { n, hch, autD, servingNonce }: ReturnType<typeof RequestDerivable.decode>,
): DeviceOutcome | undefined {
  if (n >= from && n < to && (servingNonce || !io.repaired("serving-nonce"))) {
    const o = io.state.values.subarray((n - from) * 16, (n - from + 1) * 16);
    const hgk = obfuscate(rootKey(io.key), hch, o);
    const derived = deriveCaseB(hgk, { gid, path, snId: io.snId, nonce, hch, servingNonce });
    if (equal(autD, derived.autD)) {
      io.send(ResponseDerivable, { resD: derived.resD });
      return { kasme: derived.kasme, confirmed: (): void => dropOlderBlocks(io, n) };
    }
  }
  io.send(AuthenticationFailure, { cause: EmmCause.macFailure });
  return undefined;
}

export function* attach(io: Io): Role<DeviceOutcome> {
  const { from, values } = io.state;
  const nonce = io.random(16);
  const claim = { gid: io.group.gid, path: mirror(io.group.slot), nonce, from, to: from + values.length / 16 };
  io.send(TreeAttachRequest, claim);
  for (let failures = 0; failures < MAX_FAILURES; failures++) {
    const request = yield* io.receive(AuthenticationRequest, RequestDerivable);
    if (request.type === "AuthenticationRequest") {
      // Case A
      const kasme = yield* respond(io, request);
      if (kasme) return { kasme, confirmed: (assignment: Assignment): void => takeRefill(io, nonce, assignment) };
    } else {
      // Case B
      const outcome = respondDerivable(io, claim, request);
      if (outcome) return outcome;
    }
  }
  throw networkNotGenuine();
}
