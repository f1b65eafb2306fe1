import type { Role } from "../../core/task.ts";
import { UE_CAPABILITY } from "../../wire/nas/capability.ts";
import { AttachRequest, AuthenticationRequest, IdentityRequest, IdentityResponse } from "../../wire/nas/emm.ts";
import { ESM_DUMMY } from "../../wire/nas/esm.ts";
import { NO_KEY } from "../../wire/nas/security-mode.ts";
import type { Assignment, DeviceIo, DeviceOutcome } from "../protocol.ts";
import { MAX_FAILURES, networkNotGenuine, respond } from "./challenge.ts";

export type EpsState = { guti?: Buffer } | undefined;

const EPS_ATTACH = 1;

export function* attach(io: DeviceIo<EpsState>): Role<DeviceOutcome> {
  const guti = io.state?.guti;
  io.send(AttachRequest, {
    attachType: EPS_ATTACH,
    ksi: NO_KEY,
    identity: guti ? { guti } : { imsi: io.imsi },
    ueNetworkCapability: UE_CAPABILITY,
    esm: ESM_DUMMY,
  });
  for (let failures = 0; failures < MAX_FAILURES; ) {
    const request = yield* io.receive(AuthenticationRequest, IdentityRequest);
    if (request.type === "IdentityRequest") {
      io.send(IdentityResponse, { identity: { imsi: io.imsi } });
      continue;
    }
    const kasme = yield* respond(io, request);
    if (kasme) {
      return {
        kasme,
        confirmed(assignment: Assignment): void {
          io.state = { guti: assignment.guti };
        },
      };
    }
    failures++;
  }
  throw networkNotGenuine();
}
