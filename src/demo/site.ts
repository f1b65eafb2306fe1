import { setTimeout as delay } from "node:timers/promises";
import { type Address, formatAddress } from "../core/address.ts";
import { MusterError } from "../core/errors.ts";
import { Usim } from "../crypto/usim.ts";
import { createDevice } from "../device/device.ts";
import { startEdge } from "../edge/server.ts";
import { startServing } from "../serving/server.ts";
import { realmOf } from "../wire/identity.ts";
import { DEFAULT_PLMN } from "../wire/nas/location.ts";
import { type Backhaul, openBackhaul } from "./backhaul.ts";
import { StockMme } from "./mme.ts";
import { METER_PROTOCOL, type Population, type Sim } from "./population.ts";

const CONNECT_MS = 20_000;
const RETRANSMIT_MS = 1000;

/** Devices of one kind. */
export interface Cohort {
  name: string;
  about: string;
  /** Each attaches one device afresh. */
  devices: (() => Promise<void>)[];
}

/** All that lies at the far end of the backhaul. */
export interface Site {
  backhaul: Backhaul;
  cohorts: Cohort[];
}

/** Takes what must be done at the end, which is done last first. */
export type Defer = (undo: () => unknown) => void;

export async function startSite(home: Address, population: Population, defer: Defer): Promise<Site> {
  const originRealm = realmOf(DEFAULT_PLMN);
  const backhaul = await openBackhaul(home);
  defer(backhaul.close);

  const loopback = { host: "127.0.0.1", port: 0 };
  const edge = await startEdge({
    home: backhaul.address,
    address: loopback,
    transport: "tcp",
    originHost: "edge.demo",
    warm: ["trackers"],
  });
  defer(edge.close);
  const mme = new StockMme(edge.address, { originHost: "mme.demo", originRealm });
  defer(() => mme.link.close());
  await mme.link.ready(CONNECT_MS);
  const stock = ({ imsi, key }: Sim): (() => Promise<void>) => {
    const usim = new Usim(key, []);
    return () => mme.attach(imsi, usim);
  };

  const serving = await startServing({
    home: formatAddress(backhaul.address),
    listen: formatAddress(loopback),
    originHost: "serving.demo",
    warm: ["meters"],
    retransmitMs: RETRANSMIT_MS,
  });
  defer(serving.close);
  const meters: Cohort["devices"] = [];
  for (const credentials of population.meters) {
    const options = { protocol: METER_PROTOCOL, retransmitMs: RETRANSMIT_MS, attempts: 1 };
    const meter = await createDevice({ ...options, credentials, serving: serving.address as string });
    defer(meter.close);
    meters.push(meter.attach);
  }

  return {
    backhaul,
    cohorts: [
      { name: "meters", about: `${METER_PROTOCOL}, at the serving node`, devices: meters },
      {
        name: "trackers",
        about: "stock devices; the edge holds their vectors",
        devices: population.trackers.map(stock),
      },
      { name: "cameras", about: "stock devices; each attach asks home", devices: population.cameras.map(stock) },
      { name: "misfits", about: "never get in; the console says why", devices: population.misfits.map(stock) },
    ],
  };
}

/** Has every device attach once, spread over `ms`. Resolves to how many of each cohort got in. */
export function round(cohorts: readonly Cohort[], ms: number, signal: AbortSignal): Promise<number[]> {
  async function getsIn(attach: () => Promise<void>, afterMs: number): Promise<boolean> {
    await delay(afterMs, undefined, { ref: false });
    if (signal.aborted) return false;
    try {
      await attach();
      return true;
    } catch (error) {
      if (error instanceof MusterError) return false;
      throw error;
    }
  }
  return Promise.all(
    cohorts.map(async ({ devices }): Promise<number> => {
      const results = await Promise.all(devices.map((attach, at) => getsIn(attach, (ms * (at + 1)) / devices.length)));
      return results.filter(Boolean).length;
    }),
  );
}
