export {
  AttachAccept,
  AttachComplete,
  AttachReject,
  AttachRequest,
  AuthenticationFailure,
  AuthenticationReject,
  AuthenticationRequest,
  AuthenticationResponse,
  DetachAccept,
  DetachRequest,
  EmmCause,
  IdentityRequest,
  IdentityResponse,
  SecurityModeCommand,
  SecurityModeComplete,
  SecurityModeReject,
} from "./emm.ts";
export { headerType, NasSecurity, SecurityHeader } from "./security.ts";
export { decodeStandard, type StandardMessage } from "./standard.ts";
