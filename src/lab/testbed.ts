import type { Env } from "../core/env.ts";
import type { ServingNode } from "../serving/node.ts";
import type { Store } from "../store/store.ts";
import type { RadioLink } from "../wire/link.ts";
import type { Location } from "../wire/nas/location.ts";

/** A home and a serving node, joined and ready for devices: over loopback sockets, or in simulated time. */
export interface Testbed {
  readonly env: Env;
  readonly store: Store;
  readonly serving: ServingNode;
  /** The devices' end of the radio link. */
  readonly radio: RadioLink<number>;
  /** Lets the time pass between provisioning and the first round, in which warmed nodes fetch their grants. */
  prepare?(): Promise<void>;
  /** The first round starts: outages count from now. */
  begin?(): void;
  /** Turns `serving` and `radio` to the node of this round, and says where that is. */
  visit?(round: number): Location;
  until<T>(goal: Promise<T>): Promise<T>;
  close(): Promise<void>;
}
