import type { Service } from "../access/caller.ts";
import type { PeerRule } from "../access/peer-list.ts";
import { type SbiCaller, sbiGatekeeper } from "../access/sbi-peers.ts";
import type { Address } from "../core/address.ts";
import { type Logger, silent } from "../core/log.ts";
import { DEFAULT_MAX_CONNECTIONS, DEFAULT_MAX_IN_FLIGHT } from "../wire/diameter/server.ts";
import { Problem } from "../wire/sbi/problem.ts";
import type { Route, SbiRequest } from "../wire/sbi/routes.ts";
import { SbiServer } from "../wire/sbi/server.ts";
import { type NrfOptions, NrfRegistration, profilesOf } from "./nrf.ts";

// This folder has the 5G services that home and the edge share. Each takes a small interface, which home answers
// from its store (`home/sbi`) and the edge from its stock (`edge/sbi`).

export type Request = SbiRequest<SbiCaller>;

export interface SbiRoute extends Route<SbiCaller> {
  /** What the list of peers must allow the caller. */
  service: Service;
}

export interface SbiOptions extends NrfOptions {
  address: Address;
  /** False leaves out the AUSF, so that an NRF sends AMFs to another. */
  ausf?: boolean | undefined;
  peers?: readonly PeerRule[] | undefined;
  maxConnections?: number | undefined;
  maxInFlight?: number | undefined;
  log?: Logger | undefined;
}

export interface SbiListener {
  readonly address: Address;
  readonly scheme: "http" | "https";
  readonly routes: readonly Pick<SbiRoute, "name" | "method" | "path">[];
  readonly registrations: readonly Pick<NrfRegistration, "type" | "registered">[];
  readonly turnedAway: Readonly<Record<string, number>>;
  inFlight(): number;
  callers(): SbiCaller[];
  connections(): { host: string; address: string }[];
  answers(): { route: string; status: number; count: number }[];
  reload(settings: Pick<SbiOptions, "peers" | "tls">): void;
  close(): Promise<void>;
}

function guarded(route: SbiRoute): Route<SbiCaller> {
  return {
    ...route,
    handle(request: Request): ReturnType<SbiRoute["handle"]> {
      const { services, originHost } = request.caller;
      if (!services || services.includes(route.service)) return route.handle(request);
      throw new Problem(403, "NF_NOT_AUTHORIZED", `the peer ${originHost} may not ask for ${route.service}`);
    },
  };
}

/** Listens for the peers that the allow-list lets in. With `nrf`, registers there whatever the routes serve. */
export async function listenSbi(options: SbiOptions, offered: readonly SbiRoute[]): Promise<SbiListener> {
  const { address, tls, maxConnections = DEFAULT_MAX_CONNECTIONS, maxInFlight = DEFAULT_MAX_IN_FLIGHT } = options;
  const { nrf, ausf = true, log = silent } = options;
  const routes = offered.filter(({ path }) => ausf || !path.startsWith("/nausf-"));
  let admit = sbiGatekeeper(options.peers);
  const counts = new Map(["other", ...routes.map(({ name }) => name)].map((name) => [name, new Map<number, number>()]));
  const server = new SbiServer<SbiCaller>({
    ...{ address, tls, maxConnections, maxInFlight, log },
    routes: routes.map(guarded),
    admit: (socket): SbiCaller => admit(socket),
    onAnswered(route, status): void {
      const byStatus = counts.get(route);
      byStatus?.set(status, (byStatus.get(status) ?? 0) + 1);
    },
  });
  await server.listen();
  const paths = routes.map(({ path }) => path);
  const profiles = profilesOf(paths, server.scheme, server.address, options.sbiAdvertise);
  const registrations = nrf ? profiles.map((profile) => new NrfRegistration(nrf, profile, tls, log)) : [];
  return {
    routes,
    registrations,
    address: server.address,
    scheme: server.scheme,
    turnedAway: server.turnedAway,
    inFlight: (): number => server.inFlight,
    callers: (): SbiCaller[] => server.callers,
    connections: () => server.connections,
    answers: () =>
      [...counts].flatMap(([route, each]) => [...each].map(([status, count]) => ({ route, status, count }))),
    reload({ peers, tls }): void {
      admit = sbiGatekeeper(peers);
      server.reload(tls);
      for (const { client } of registrations) client.tls = tls;
    },
    async close(): Promise<void> {
      await Promise.all([...registrations.map((each) => each.close()), server.close()]);
    },
  };
}
