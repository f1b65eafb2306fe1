import { MusterError } from "../../core/errors.ts";
import { decodeMessage, encodeMessage } from "../../wire/diameter/codec.ts";
import type { HomeLink } from "../../wire/link.ts";
import { decodeDiameter } from "../decode.ts";
import type { Site } from "../simulation.ts";
import { broken, holds, type Tactic } from "./attack.ts";
import type { Stage } from "./stage.ts";

// Serving networks that cheat. In each tactic the real serving role speaks for the adversary.

export const ABROAD = "310410";
export const DAY = 86_400_000;
/** Long enough for an election and a whole attach. */
export const ATTACH_MS = 5000;

export const noHome: HomeLink = {
  request: (_, done): void =>
    queueMicrotask(() => done(new MusterError("home-unreachable", "home has cut this network off"))),
};

/** Whether any device takes this node for the network that it claims to be. */
async function accepts(stage: Stage, site: Site): Promise<boolean> {
  const before = stage.acceptances;
  stage.moveTo(site);
  await stage.wakeFor(ATTACH_MS);
  return stage.acceptances > before;
}

/** Asks home in the network's true name, whichever the node believes that it has. */
function underTrueName(stage: Stage): HomeLink {
  const link = stage.linkToHome();
  return {
    realm: link.realm,
    request(bytes, done): void {
      const message = decodeMessage(bytes);
      const avps = { ...message.avps, visitedPlmnId: stage.site.location.snId };
      link.request(encodeMessage({ ...message, avps }), done);
    },
  };
}

export const otherNetwork: Tactic = {
  devices: 2,
  async run(stage) {
    await stage.attachHonestly();
    const revive = stage.copyNode(stage.site);
    stage.note("The network broadcasts another's name, and uses the grant that it holds");
    if (await accepts(stage, revive("false network", { plmn: ABROAD, home: noHome })))
      return broken("With its own grant, a network was accepted as another.");
    stage.note("It keeps the false name on the air, and asks home under its true one");
    return (await accepts(stage, stage.addNode("false network", { plmn: ABROAD, home: underTrueName(stage) })))
      ? broken("With what home gave it under its own name, a network was accepted as another.")
      : holds("Neither its grant nor fresh answers from home let a network pass as another.");
  },
};

/** Once with a clock that stopped while the grant was good, and once with a clock that starts again from 1970. */
export const staleGrant: Tactic[] = (["lost", "stopped"] as const).map((fault) => ({
  devices: 2,
  policy: { grantSeconds: 600 },
  async run(stage) {
    await stage.attachHonestly();
    const revive = stage.copyNode(stage.site);
    const then = stage.now;
    stage.site.node.stop();
    await stage.skip(3 * DAY);
    stage.note(`Three days after a grant of ten minutes, the devices' clocks have been ${fault}`);
    stage.setClocks(fault === "lost" ? 0 : then);
    return (await accepts(stage, revive("former network", { home: noHome })))
      ? broken(`Devices with a ${fault} clock accepted a grant that had run out three days before.`)
      : holds(`Devices with a ${fault} clock refused the old grant.`);
  },
}));

export const withheldAnswer: Tactic = {
  devices: 1,
  policy: { grantSeconds: 600 },
  async run(stage) {
    const link = stage.linkToHome();
    const kept = new Map<string, Buffer>();
    const keeping: HomeLink = {
      realm: link.realm,
      request: (message, done): void =>
        link.request(message, (error, answer): void => {
          if (answer) kept.set(decodeDiameter(message).type, answer);
          done(error, answer);
        }),
    };
    const repeating: HomeLink = {
      realm: link.realm,
      request(message, done): void {
        const answer = kept.get(decodeDiameter(message).type);
        if (answer) queueMicrotask(() => done(undefined, answer));
        else noHome.request(message, done);
      },
    };
    const site = stage.addNode("former network", { home: keeping });
    const revive = stage.copyNode(site);
    stage.note("The network asks home about the device, keeps the answers, and does not finish the attach");
    stage.intercept = ({ link: way, pdu }): Buffer[] => {
      const vouched = [...kept.keys()].some((type) => !type.startsWith("Watch"));
      return way === "downlink" && vouched ? [] : [pdu];
    };
    if (await accepts(stage, site)) throw new Error("the attach that was to be withheld went through");
    stage.intercept = undefined;
    site.node.stop();
    await stage.skip(3 * DAY);
    stage.moveTo(stage.addNode("new network", { plmn: ABROAD }));
    await stage.attachHonestly();
    stage.note("Cut off by home, it gives its node those answers again");
    return (await accepts(stage, revive("former network", { home: repeating })))
      ? broken("Three days later, and after an attach elsewhere, the device accepted a challenge that was kept back.")
      : holds("The device refused what the network had kept back.");
  },
};
