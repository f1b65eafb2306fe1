import type { Env } from "../core/env.ts";
import type { MusterError } from "../core/errors.ts";
import type { Logger } from "../core/log.ts";
import type { Identity } from "../protocols/protocol.ts";
import type { Unrepaired } from "../protocols/registry.ts";
import type { StateFile } from "../visited/state-file.ts";
import type { Origin } from "../wire/diameter/answer.ts";
import type { HomeLink, RadioLink } from "../wire/link.ts";
import type { Location } from "../wire/nas/location.ts";
import type { Session } from "./session.ts";

export interface Refusal {
  protocol: string;
  /** Who the device claimed to be, if it got that far. */
  identity: Identity | undefined;
  error: MusterError;
}

/** What a host program hears of. */
export interface ServingEvents {
  onAttach?(session: Session): void;
  onMessage?(session: Session, data: Buffer): void;
  /** The device detached, the host detached it, or a new attach took the session's place. */
  onDetach?(session: Session): void;
  onRefuse?(refusal: Refusal): void;
}

export interface ServingNodeOptions extends ServingEvents {
  env: Env;
  radio: RadioLink;
  home: HomeLink;
  identity: Origin;
  location: Location;
  stateFile?: StateFile | undefined;
  enterprise?: number | undefined;
  /** The wait before the first retransmission; it doubles up to T3460. */
  retransmitMs?: number | undefined;
  maxHalfOpen?: number | undefined;
  unprovenRate?: number | undefined;
  /** Groups, by name, whose grants it holds whether or not a member has come. */
  warm?: readonly string[] | undefined;
  log?: Logger | undefined;
  unrepaired?: Unrepaired | undefined;
  /** For the lab, which checks that both ends hold the same key. */
  observeKey?(session: Session, kasme: Buffer): void;
  /** Attaches' requests that may be under way at home; see `HomeQueue`. A simulated home has no limit to respect. */
  maxHomeRequests?: number | undefined;
}

export class ServingCounters {
  attached = 0;
  refused = 0;
  /** PDUs that could not be decoded. */
  malformed = 0;
  /** PDUs that nothing was waiting for, or whose protection was wrong. */
  unexpected = 0;
  /** Attaches given up to make room for newer ones. */
  evicted = 0;
  /** Attaches told to come back later, because too many others had asked home in vain. */
  turnedAway = 0;
}
