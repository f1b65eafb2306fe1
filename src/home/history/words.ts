import { Happened } from "../../subscription/events.ts";

export const EVENT_KINDS = ["vector", "attach", "detach", "resync", "refusal", "cancellation", "edit", "gap"] as const;

export interface Words {
  kind: (typeof EVENT_KINDS)[number];
  what: string;
  advice?: string | undefined;
}

const CHECK_KEY = "Check K and OPc against the SIM's. A common mistake is OP given as OPc, or OPc as OP.";
const refusal = (what: string, advice: string): Words => ({ kind: "refusal", what: `Refused: ${what}`, advice });
const edit = (what: string): Words => ({ kind: "edit", what });

export const SUSPECTED: Words = {
  kind: "vector",
  what: "Vectors were asked for again and again, but no registration followed, which suggests a wrong key",
  advice: CHECK_KEY,
};

const WORDS: Record<keyof typeof Happened, Words> = {
  vector: { kind: "vector", what: "A vector was given out, to challenge the device" },
  proved: { kind: "vector", what: "It has proved its key" },
  attach: { kind: "attach", what: "Attached" },
  groupAttach: { kind: "attach", what: "Attached under a group protocol" },
  detach: { kind: "detach", what: "Its node no longer serves it" },
  resync: {
    kind: "resync",
    what: "Resynchronised: the SIM's sequence number was out of step with home's",
    advice: "Once is harmless. If it keeps happening, look for another HSS that serves this SIM.",
  },
  moved: { kind: "cancellation", what: "Cancelled at this node, because it has moved to another" },
  barred: { kind: "cancellation", what: "Cancelled at this node, because its subscription was withdrawn" },
  keyCancelled: { kind: "cancellation", what: "Cancelled at this node, because its key was replaced" },
  added: edit("Added"),
  removed: edit("Removed"),
  enabled: edit("Enabled"),
  disabled: edit("Disabled"),
  newKey: edit("Its key was replaced"),
  newProfile: edit("Its profile was changed"),
  joined: edit("Joined a group"),
  leftGroup: edit("Left its group"),
  absent: refusal(
    "the node took it for no subscriber, or for no member of its group",
    "If it was only just added, enabled or moved, let it try again. Otherwise check its group.",
  ),
  refusedUnknown: refusal(
    "the IMSI is unknown",
    "Add the subscriber, or check the IMSI in the key file against the SIM's.",
  ),
  refusedDisabled: refusal("the subscriber is disabled", "Enable it, if it should get in."),
  notAllowed: refusal(
    "not allowed here",
    "Check its group's policy, its profile, and what the list of peers allows this node.",
  ),
  wrongAnswer: refusal("authentication failed, which suggests a wrong key", CHECK_KEY),
  wrongResync: refusal("the SIM's request to resynchronise has a bad signature, which suggests a wrong key", CHECK_KEY),
  deviceRefused: refusal("the device did not accept the network, which suggests a wrong key", CHECK_KEY),
  silent: refusal("the device fell silent during its attach", "Check its coverage and its power."),
  stale: refusal("its group credentials are out of date", "Let it enrol again, or give it new credentials."),
  noGroup: refusal("it is not in the group that it needs", "Add it to a group, or let it attach under the standard."),
  noHome: refusal("the node could not reach home", "Check the node's link to home."),
  busy: refusal("the node was too busy", "The device will try again. If it lasts, look for a flood at that node."),
  noStock: refusal(
    "the edge had no vector left for it, and could get none",
    "Mend the edge's link to home. To last longer, raise the group's prefetch or grant lifetime.",
  ),
  failed: refusal("the request failed", "See the logs of home and of this node at that time."),
};

const BY_CODE = new Map<number, Words>(
  Object.entries(Happened).map(([name, code]) => [code, WORDS[name as keyof typeof Happened]]),
);

/** A later release may store or report a code that this one lacks. */
export const wordsFor = (code: number): Words => BY_CODE.get(code) ?? WORDS.failed;
