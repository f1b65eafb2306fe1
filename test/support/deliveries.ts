import { answerTo } from "../../src/wire/diameter/answer.ts";
import { decodeHeader, salvageAvps } from "../../src/wire/diameter/codec.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { fleet } from "../store/suite.ts";
import { openHome } from "./home.ts";
import { connectMme, eventually } from "./s6a.ts";

/**
 * An MME or a relay that keeps what home sends it. `reply` gives the AVPs of each answer, and may take its time.
 * A relay answers in the name of the node behind it.
 */
export async function connectNode(t, address, name, { reply = () => ({}), ...options } = {}) {
  const received = [];
  async function onRequest(bytes) {
    const request = { ...decodeHeader(bytes), avps: salvageAvps(bytes), bytes };
    received.push(request);
    const identity = { originHost: request.avps.destinationHost, originRealm: "test" };
    return answerTo(request, identity, await reply(request.avps, request.command));
  }
  const of = (command) => received.filter((each) => each.command === command).map(({ avps }) => avps);
  const clrs = () => of(Command.cancelLocation).map((avps) => [avps.userName, avps.cancellationType, avps.clrFlags]);
  return { ...(await connectMme(t, address, name, { onRequest, drainMs: 10, ...options })), received, of, clrs };
}

/** Cancellation-Type and CLR-Flags. */
export const [MOVED, BARRED, ATTACH_AGAIN] = [
  [0, 1],
  [2, 1],
  [2, 3],
];

/** Resolves once every node has acknowledged everything. */
export function delivered({ deliveries }) {
  const count = async () => (await deliveries.reviews()).length + (await deliveries.backlog()).length;
  return eventually(async () => (await count()) === 0, "an empty backlog");
}

/** A home with one MME, `a`. `leave` resolves once home has seen a node go. */
export async function openWithMme(t, count = 3) {
  const home = await openHome(t, fleet(count));
  const connect = (name, options) => connectNode(t, home.address, name, options);
  async function leave(node) {
    const before = home.server.peers().length;
    await node.client.close();
    await eventually(() => home.server.peers().length < before);
  }
  return { ...home, connect, leave, a: await connect("a.test") };
}
