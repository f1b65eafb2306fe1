import { useEffect, useState } from "preact/hooks";
import { type Query, withQuery } from "./api.ts";

export interface Route {
  page: string;
  query: Record<string, string | undefined>;
}

// Pages live in the fragment, so that a link survives a reload and a proxy's prefix, and any name fits in one.
export const link = (page: string, query: Query = {}): string => withQuery(`#/${page}`, query);

export function go(href: string, { replace = false } = {}): void {
  if (replace) location.replace(href);
  else location.assign(href);
}

function current(): Route {
  const [, page = "", query] = /^#\/([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  return { page, query: Object.fromEntries(new URLSearchParams(query)) };
}

export function useRoute(): Route {
  const [route, setRoute] = useState(current);
  useEffect(() => {
    const update = (): void => setRoute(current());
    addEventListener("hashchange", update);
    update();
    return () => removeEventListener("hashchange", update);
  }, []);
  return route;
}
