import { MusterError } from "../../core/errors.ts";
import * as emm from "./emm.ts";
import { EsmDataTransport } from "./esm.ts";
import { messageKey } from "./message.ts";

const EITHER_WAY = [emm.DetachAccept, emm.EmmStatus, EsmDataTransport];

const MESSAGES = {
  uplink: [
    emm.AttachRequest,
    emm.AttachComplete,
    emm.DetachRequest,
    emm.AuthenticationResponse,
    emm.AuthenticationFailure,
    emm.IdentityResponse,
    emm.SecurityModeComplete,
    emm.SecurityModeReject,
    ...EITHER_WAY,
  ],
  downlink: [
    emm.AttachAccept,
    emm.AttachReject,
    emm.NetworkDetachRequest,
    emm.AuthenticationRequest,
    emm.AuthenticationReject,
    emm.IdentityRequest,
    emm.SecurityModeCommand,
    emm.EmmInformation,
    ...EITHER_WAY,
  ],
};

type Direction = keyof typeof MESSAGES;

export type StandardMessage = ReturnType<(typeof MESSAGES)[Direction][number]["decode"]>;

/** Decodes any plain TS 24.301 message that Muster knows in that direction. Throws `malformed`, and nothing else. */
export function decodeStandard(plainPdu: Buffer, direction: Direction): StandardMessage {
  const key = messageKey(plainPdu);
  const message = MESSAGES[direction].find((candidate) => candidate.key === key);
  if (!message) throw new MusterError("malformed", `The PDU is not a plain ${direction} NAS message that Muster knows`);
  return message.decode(plainPdu);
}
