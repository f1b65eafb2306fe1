import { setTimeout as sleep } from "node:timers/promises";
import type { Address } from "../core/address.ts";
import { systemEnv } from "../core/env.ts";
import { messageOf } from "../core/errors.ts";
import type { ListenerOptions, S6aServer } from "../s6a/listener.ts";
import { listenS6a } from "../s6a/listener.ts";
import { Callbacks } from "../sbi/callbacks.ts";
import { listenSbi, type SbiListener } from "../sbi/listener.ts";
import { checkNrfOptions, type NrfOptions } from "../sbi/nrf.ts";
import type { Origin } from "../wire/diameter/answer.ts";
import { realmOf } from "../wire/identity.ts";
import { DEFAULT_PLMN } from "../wire/nas/location.ts";
import { keepWriting } from "./history/writer.ts";
import { HomeNode, type HomeNodeOptions, type HomeStats } from "./node.ts";

/** How soon a change made by another process reaches the peers. */
const POLL_MS = 100;
/** While there is more to deliver, a pause this many times as long as the work leaves home mostly to requests. */
const PAUSE_FACTOR = 2;
const DRAINED_MS = 500;

export interface HomeServerOptions
  extends Omit<HomeNodeOptions, "env" | "identity" | "callbacks">,
    ListenerOptions,
    NrfOptions {
  onAnswered?: ((ms: number) => void) | undefined;
  /** Where to serve 5G. It has the same peers and certificates as Diameter. */
  sbi?: Address | undefined;
  plmn?: string | undefined;
  originHost?: string | undefined;
  originRealm?: string | undefined;
}

export interface HomeServer extends S6aServer {
  readonly sbi: SbiListener | undefined;
  stats(): HomeStats;
}

export function homeIdentity(options: Pick<HomeServerOptions, "plmn" | "originHost" | "originRealm">): Origin {
  const originRealm = options.originRealm ?? realmOf(options.plmn ?? DEFAULT_PLMN);
  return { originHost: options.originHost ?? `hss.${originRealm}`, originRealm };
}

export async function listenHome(options: HomeServerOptions): Promise<HomeServer> {
  checkNrfOptions(options);
  const identity = homeIdentity(options);
  const callbacks = options.sbi && new Callbacks(options);
  const node = new HomeNode({ ...options, env: systemEnv, identity, callbacks, history: options.history ?? true });
  await node.deliver([]);
  const { onAnswered } = options;
  const server = await listenS6a(
    { ...options, isHome: true, originStateId: () => node.stateId },
    identity,
    (request, caller): Promise<Buffer> => {
      const answer = node.handle(request, caller);
      if (!onAnswered) return answer;
      const start = performance.now();
      return answer.finally(() => onAnswered(performance.now() - start));
    },
  );

  const sbi = await (options.sbi &&
    listenSbi({ ...options, address: options.sbi }, node.sbiRoutes).catch(async (error: unknown) => {
      await server.close();
      throw error;
    }));

  const closing = new AbortController();
  async function deliver(): Promise<void> {
    let trouble: string | undefined;
    for (let pauseMs = POLL_MS; await sleep(pauseMs, true, { signal: closing.signal }).catch(() => false); ) {
      const start = performance.now();
      try {
        const more = await node.deliver(server.peers().map((peer) => ({ peer, caller: server.callerOf(peer) })));
        pauseMs = more ? Math.min(PAUSE_FACTOR * (performance.now() - start), POLL_MS) : POLL_MS;
        trouble = undefined;
      } catch (error) {
        const cause = messageOf(error);
        if (cause !== trouble) options.log?.warn({ cause }, "cannot read the database; trying again");
        [pauseMs, trouble] = [POLL_MS, cause];
      }
    }
  }
  const delivering = deliver();
  const stopWriting = keepWriting(node.history, options.log);

  return {
    ...server,
    sbi,
    reload(settings): void {
      server.reload(settings);
      sbi?.reload(settings);
      callbacks?.reload(settings);
    },
    stats: (): HomeStats => node.stats(),
    async close(): Promise<void> {
      closing.abort();
      const drained = Promise.all([server.close(), sbi?.close(), delivering]);
      // If requests are stuck behind the database, the histories wait for it beside them, and not after them.
      await Promise.race([drained, sleep(DRAINED_MS, undefined, { ref: false })]);
      await Promise.all([drained.then(() => node.stop()), stopWriting()]);
      callbacks?.close();
    },
  };
}
