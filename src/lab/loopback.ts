import { systemEnv } from "../core/env.ts";
import { startEdge } from "../edge/server.ts";
import { listenHome } from "../home/server.ts";
import type { Unrepaired } from "../protocols/registry.ts";
import { opensAttach } from "../protocols/registry.ts";
import { ServingNode } from "../serving/node.ts";
import { servingIdentity } from "../serving/server.ts";
import { openStore } from "../store/open.ts";
import { connectDiameter } from "../wire/diameter/client.ts";
import type { HomeLink } from "../wire/link.ts";
import { locationOf } from "../wire/nas/location.ts";
import { connectUdp, listenUdp } from "../wire/udp.ts";
import { type Backhaul, shapeHome } from "./links.ts";
import type { Meter } from "./meter.ts";
import type { Testbed } from "./testbed.ts";

const ANY_PORT = { host: "127.0.0.1", port: 0 };

export interface LoopbackOptions extends Backhaul {
  meter: Meter;
  edge?: boolean | undefined;
  retransmitMs?: number | undefined;
  unrepaired?: Unrepaired | undefined;
}

/** The real servers in this process, joined by Diameter over TCP and NAS over UDP. */
export async function openLoopback(options: LoopbackOptions): Promise<Testbed> {
  const { meter, retransmitMs, unrepaired } = options;
  const env = systemEnv;
  const store = await openStore({ db: ":memory:" });
  const server = await listenHome({ store, address: ANY_PORT, unrepaired });
  const identity = servingIdentity({});
  const shape = (link: HomeLink): HomeLink => shapeHome(link, env, options, meter);
  const edge = options.edge ? await startEdge({ address: ANY_PORT, home: server.address, shape }) : undefined;
  const client = connectDiameter({ address: (edge ?? server).address, identity });
  await client.ready(10_000);
  const servingRadio = await listenUdp(ANY_PORT, { opens: opensAttach });
  const radio = await connectUdp(servingRadio.address, { paced: true });
  const serving = new ServingNode({
    env,
    identity,
    location: locationOf(),
    radio: servingRadio,
    home: edge ? client : shape(client),
    retransmitMs,
    unrepaired,
  });
  return {
    env,
    store,
    serving,
    radio,
    until: <T>(goal: Promise<T>): Promise<T> => goal,
    async close(): Promise<void> {
      serving.stop();
      await Promise.all([radio.close(), servingRadio.close(), client.close()]);
      await edge?.close();
      await server.close();
      await store.close();
    },
  };
}
