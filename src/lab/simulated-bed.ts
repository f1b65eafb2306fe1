import type { ServingNode } from "../serving/node.ts";
import { servingIdentity } from "../serving/server.ts";
import type { Location } from "../wire/nas/location.ts";
import { labGroup } from "./population.ts";
import type { Scenario } from "./scenario.ts";
import { Simulation, type SimulationOptions, type Site, type SiteOptions } from "./simulation.ts";
import type { Testbed } from "./testbed.ts";

type Options = SimulationOptions & Pick<SiteOptions, "retransmitMs" | "edge"> & Scenario;

/** Longer than the pause between two turns of a node's background work. */
const WARMING_STEP_MS = 11_000;

/** `00102` is that network's node in tracking area 1, and `00102/2` the one in area 2. */
function nodeAt(place: string): SiteOptions {
  const [plmn = "", tac] = place.split("/");
  return tac ? { plmn, tac: Number(tac), name: `tac${tac}.${servingIdentity({ plmn }).originHost}` } : { plmn };
}

/** A home, and a serving node at each place that the fleet visits, in simulated time. */
export async function openSimulated(options: Options): Promise<Testbed> {
  const { networks, outages, retransmitMs, edge } = options;
  const simulation = await Simulation.open(options);
  const { env, store, meter } = simulation;
  const groups = Math.ceil(options.devices / options.groupSize);
  const warm = options.warm ? Array.from({ length: groups }, (_, index) => labGroup(index)) : undefined;
  const sites = new Map(
    [...new Set(networks)].map((place) => [place, simulation.site({ ...nodeAt(place), retransmitMs, edge, warm })]),
  );
  const siteOf = (round: number): Site => sites.get(networks[round % networks.length] as string) as Site;
  let site = siteOf(0);
  let faults = 0;
  const change = (by: number) => (): void => {
    faults += by;
    simulation.homeUp = faults === 0;
  };

  return {
    env,
    store,
    get serving(): ServingNode {
      return site.node;
    },
    radio: {
      send: (device, pdu): void => site.radio.send(device, pdu),
      listen(receive): void {
        for (const each of sites.values()) each.radio.listen((device, pdu) => each === site && receive(device, pdu));
      },
    },
    async prepare(): Promise<void> {
      if (options.ageMs) await env.skip(options.ageMs);
      for (let before = -1; warm && meter.home.messages > before; ) {
        before = meter.home.messages;
        await env.advance(WARMING_STEP_MS);
      }
    },
    begin(): void {
      for (const { fromMs, toMs } of outages) {
        env.setTimer(fromMs, change(1));
        env.setTimer(toMs, change(-1));
      }
    },
    visit(round): Location {
      site = siteOf(round);
      return site.location;
    },
    until: (goal) => env.until(goal),
    close: () => simulation.close(),
  };
}
