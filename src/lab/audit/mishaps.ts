import { formatCredentials, parseCredentials } from "../../protocols/shared/credentials.ts";
import { broken, holds, type Tactic } from "./attack.ts";
import { ATTACH_MS, DAY } from "./networks.ts";

export const oldKey: Tactic = {
  devices: 2,
  async run(stage) {
    for (let run = 0; run < 2; run++) await stage.attachHonestly();
    const stolen = formatCredentials(stage.steal(0));
    await stage.changeKey(0);
    await stage.wait(1000);
    // A grant that was fetched ahead would let the key back in when the next begins.
    for (const when of ["A second", "A day"]) {
      const before = stage.sessionsAs(0);
      await stage.wakeFor(ATTACH_MS, [stage.addOwnDevice(parseCredentials(stolen))]);
      if (stage.sessionsAs(0) > before) return broken(`${when} after the change, the old key still got in.`);
      await stage.skip(DAY);
    }
    return holds("The old key got in neither a second nor a day after the change.");
  },
};

export const lostClock: Tactic = {
  devices: 2,
  async run(stage) {
    await stage.attachHonestly();
    await stage.skip(3 * DAY);
    stage.note("After three days without power, the devices' clocks start again from 1970");
    stage.setClocks(0);
    const failed = await stage.attach();
    return failed.length > 0
      ? broken(`${failed.length} of ${stage.everyone.length} devices whose clocks read 1970 could not attach.`)
      : holds("Every device attached although its clock read 1970.");
  },
};
