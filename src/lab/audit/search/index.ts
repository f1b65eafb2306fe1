import type { Tactic } from "../attack.ts";
import { tracking } from "../tracking.ts";
import { crossing, reflection, replayToDevice, replayToNetwork } from "./scripts.ts";

export { impersonate, record, replayToDevice } from "./scripts.ts";

/** Tactics that need no knowledge of a protocol, by the weakness that they show. */
export const SEARCHES = {
  replay: [replayToNetwork, replayToDevice()],
  reflection: [reflection],
  "man-in-the-middle": [crossing],
  desynchronisation: [] as Tactic[],
  tracking: [tracking()],
} satisfies Record<string, Tactic[]>;
