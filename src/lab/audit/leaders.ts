import { broken, holds, type Tactic } from "./attack.ts";

const CULPRIT = 0;

/** For protocols in which a leader sends one aggregate for its group. */
export const badMember: Tactic = {
  devices: 5,
  async run(stage) {
    await stage.attachHonestly();
    const stolen = stage.steal(CULPRIT);
    const bad = stage.addOwnDevice({ ...stolen, key: { ...stolen.key, k: stage.random(16) } });
    const honest = stage.everyone.filter((id) => id !== CULPRIT);
    stage.note("The adversary answers the roll call in that member's place, with a wrong key");
    stage.intercept = (packet): Buffer[] => {
      // It wakes on the first call, so that it does not lead.
      if (packet.message.type !== "Call") return [packet.pdu];
      stage.intercept = undefined;
      stage.wake(bad);
      return [packet.pdu];
    };
    const failed = await stage.attach(honest);
    const [blamed] = stage.blamed;
    if (blamed === undefined) throw new Error("the bad member never took part");
    if (blamed === CULPRIT && failed.length === 0)
      return holds("The serving node named the bad member, and the others got in.");
    return broken(`The group's run failed, and the serving node blamed ${blamed < 0 ? "no one" : `device ${blamed}`}.`);
  },
};
