import { isDeepStrictEqual } from "node:util";
import type { PeerRule } from "../access/peer-list.ts";
import { MusterError } from "../core/errors.ts";
import { loadTls, type TlsFiles } from "../wire/diameter/tls.ts";

const RELOADED = /^(peers|logLevel|(tls|homeTls|http)(Cert|Key|Ca|Name))$/;

/** What SIGHUP can change. */
export interface Reloadable {
  peers: PeerRule[] | undefined;
  tls: TlsFiles | undefined;
  homeTls: TlsFiles | undefined;
  httpTls: { cert: string; key: string } | undefined;
}

/** Throws unless all of the new settings can be applied, so that none is applied alone. */
export function checkReload(running: Reloadable, next: Reloadable): void {
  for (const name of ["tls", "homeTls", "httpTls"] as const) {
    const files = next[name];
    if (!files !== !running[name]) throw new MusterError("invalid-argument", "turning TLS on or off needs a restart");
    if (files) loadTls(files);
  }
}

/** The names of the changed settings that only a restart applies. */
export function needingRestart(running: object, next: object): string[] {
  return Object.keys({ ...running, ...next }).filter(
    (name) => !RELOADED.test(name) && !isDeepStrictEqual(Reflect.get(running, name), Reflect.get(next, name)),
  );
}
