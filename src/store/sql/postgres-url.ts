import { MusterError } from "../../core/errors.ts";

/** A URL for each host that this one lists, as in libpq's `postgres://user@a:5432,b:5432/name`. */
export function urlsOfHosts(url: string): URL[] {
  const [, start = "", hosts = "", rest = ""] = /^([^/]+\/\/(?:[^/?#]*@)?)([^/?#]*)(.*)$/s.exec(url) ?? [];
  return hosts.split(",").map((host): URL => {
    if (URL.canParse(start + host + rest)) return new URL(start + host + rest);
    throw new MusterError("invalid-argument", "the postgres:// URL is not valid");
  });
}

/** The URL without its password and parameters. */
export function describeUrl(url: string): string {
  const urls = urlsOfHosts(url);
  return `postgres://${urls.map(({ host }) => host).join()}${urls[0]?.pathname}`;
}

/** What to connect to, in order. `pg` takes `sslmode=prefer` for `verify-full`, where libpq tries TLS and then none. */
export function withSslModes(url: URL): string[] {
  if (!["prefer", "allow"].includes(url.searchParams.get("sslmode") ?? process.env.PGSSLMODE ?? "")) return [url.href];
  return ["no-verify", "disable"].map((mode): string => {
    const each = new URL(url);
    each.searchParams.set("sslmode", mode);
    return each.href;
  });
}
