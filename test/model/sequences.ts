import fc from "fast-check";
import { protocolNames } from "../../src/protocols/registry.ts";
import { PLMNS } from "./network.ts";
import { FIRST_GROUPS } from "./operator.ts";

export const PLACES = Object.keys(PLMNS);
export const NODES = ["home", "edge", "serving", "direct", "behind"];

const oneOf = fc.constantFrom;
// Most steps are about one subscriber, so that they meet.
const who = oneOf(0, 0, 0, 0, 1, ...FIRST_GROUPS.keys());
const group = oneOf(0, 0, 0, 1);
const link = oneOf("edge", "serving", "direct", "behind");
const node = oneOf(...NODES, "home", "edge", "serving");
const profile = oneOf(undefined, { apns: [{ name: "a" }] }, { apns: [{ name: "b" }, { name: "c" }] });
/** The short ones let the next step fall into the middle of this one. */
const waitMs = oneOf(500, 0, 0, 5, 15, 30, 60, 100, 150, 250, 1000, 3000);

const step = (weight, does, fields) => ({
  weight,
  arbitrary: fc.record({ does: fc.constant(does), ...fields, waitMs }),
});

const steps = fc.oneof(
  step(8, "attach", { who, place: oneOf(...PLACES, "behind"), oldSim: oneOf(false, false, false, true) }),
  step(4, "attachInGroup", { who, oldSim: oneOf(false, false, false, true) }),
  step(1, "disable", { who }),
  step(2, "enable", { who }),
  step(1, "remove", { who }),
  step(2, "importAgain", { who }),
  step(2, "newKey", { who }),
  step(2, "regroup", { who, group: oneOf(0, 0, 1, undefined) }),
  step(2, "ownProfile", { who, profile: fc.oneof(profile, fc.constant({ msisdn: "15550101" })) }),
  step(1, "groupProfile", { group, profile }),
  step(1, "rekey", { group }),
  step(1, "prefetch", { group, count: oneOf(0, 1, 4) }),
  step(1, "barNetwork", { group, place: oneOf(undefined, undefined, ...PLACES) }),
  step(1, "barProtocol", { group, which: oneOf("none", "none", "standard", "group") }),
  step(1, "tighten", { group, on: fc.boolean() }),
  step(2, "cut", { link }),
  step(2, "mend", { link }),
  step(1, "stall", { link, ms: oneOf(300, 2000) }),
  step(2, "restart", { node, how: oneOf("cleanly", "killed") }),
  step(1, "stop", { node, how: oneOf("cleanly", "killed") }),
  step(2, "start", { node }),
);

/** `protocol` is what the groups may use beside the standard. */
export const sequences = fc.record({
  protocol: fc.noShrink(oneOf(...protocolNames.filter((name) => name !== "eps-aka"))),
  steps: fc.array(steps, { maxLength: 50, size: "max" }),
});
