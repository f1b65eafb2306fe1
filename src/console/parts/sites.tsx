import type { VNode } from "preact";
import { groupPath } from "../api.ts";
import { useResource } from "../hooks.ts";
import type { List, Site } from "../types.ts";
import { duration, moment, nodeKind, plural } from "../words.ts";
import { Ago, Badge, Card, Empty, Loaded } from "./layout.tsx";

const SHORT_SECONDS = 3600;
const secondsLeft = (until = 0): number => Math.max(0, (until - Date.now()) / 1000);
const hasStock = ({ protocols }: Site): boolean => protocols.some(({ attaches }) => attaches);

function Endurance({ site }: { site: Site }): VNode {
  const seconds = secondsLeft(site.until);
  if (seconds > 0) return <strong class={seconds < SHORT_SECONDS ? "warn" : ""}>{duration(seconds)}</strong>;
  return site.until === undefined && hasStock(site) ? (
    <strong>While stock lasts</strong>
  ) : (
    <strong class="bad">Needs home</strong>
  );
}

function holding({ until, attaches }: Site["protocols"][number]): string {
  const time = until !== undefined && (secondsLeft(until) > 0 ? duration(secondsLeft(until)) : "expired");
  const count = attaches !== undefined && `${plural(attaches, "attach", "attaches")} a device`;
  return [time, count].filter(Boolean).join(", ") || "needs home";
}

export function Sites({ group }: { group: string }): VNode {
  const sites = useResource<List<Site>>(groupPath(group, "/sites"));
  return (
    <Card title="How long each site could go on without home">
      <Loaded from={sites}>
        {({ items }) =>
          items.length === 0 ? (
            <Empty>No edge or serving node holds this group's grants, so every attach needs home.</Empty>
          ) : (
            <ul class="sites">
              {items.map((site) => (
                <li key={`${site.host} ${site.plmn}`}>
                  <div class="card-head">
                    <h3>{site.host}</h3>
                    <Badge tone={site.connected ? "good" : "warn"}>
                      {site.connected ? "Connected" : "Out of reach"}
                    </Badge>
                  </div>
                  <p class="endurance">
                    <Endurance site={site} />
                  </p>
                  {site.until !== undefined && secondsLeft(site.until) > 0 && (
                    <p class="muted">until {moment(site.until)}</p>
                  )}
                  <dl class="facts">
                    {site.protocols.map((each) => (
                      <div key={each.protocol}>
                        <dt>{each.protocol}</dt>
                        <dd>{holding(each)}</dd>
                      </div>
                    ))}
                  </dl>
                  <small>
                    {nodeKind(site.kind)} in network {site.plmn} · supplied <Ago at={site.at} />
                  </small>
                </li>
              ))}
            </ul>
          )
        }
      </Loaded>
    </Card>
  );
}

/** The site that would give out first, in a line. */
export function WeakestSite({ group }: { group: string }): VNode {
  const { data, error } = useResource<List<Site>>(groupPath(group, "/sites"), 15);
  const end = (site: Site): number => site.until ?? (hasStock(site) ? Number.MAX_SAFE_INTEGER : 0);
  const [site, ...others] = data?.items.toSorted((a, b) => end(a) - end(b)) ?? [];
  if (!site) return <span class="muted">{data ? "No site holds grants" : error ? "Not known" : "…"}</span>;
  return (
    <>
      <Endurance site={site} />{" "}
      <span class="muted">
        at {site.host}
        {others.length > 0 && `, the shortest of ${others.length + 1} sites`}
      </span>
    </>
  );
}
