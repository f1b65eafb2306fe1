import type { ServingNode } from "../serving/node.ts";
import type { Location } from "../wire/nas/location.ts";
import type { Scenario } from "./scenario.ts";
import { Simulation, type SimulationOptions, type Site, type SiteOptions } from "./simulation.ts";
import type { Testbed } from "./testbed.ts";

type Options = SimulationOptions & Pick<SiteOptions, "retransmitMs" | "edge"> & Pick<Scenario, "networks" | "outages">;

/** A home, and a serving node in each network, in simulated time. */
export async function openSimulated(options: Options): Promise<Testbed> {
  const { networks, outages, retransmitMs, edge } = options;
  const simulation = await Simulation.open(options);
  const { env, store } = simulation;
  const sites = new Map([...new Set(networks)].map((plmn) => [plmn, simulation.site({ plmn, retransmitMs, edge })]));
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
