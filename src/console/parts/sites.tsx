import type { VNode } from "preact";
import { groupPath } from "../api.ts";
import { useResource } from "../hooks.ts";
import type { Group, List, Site } from "../types.ts";
import { duration, moment, nodeKind, number, plural } from "../words.ts";
import { Ago, Badge, Card, Empty, Facts, Host, Loaded } from "./layout.tsx";

const SHORT_SECONDS = 3600;
const secondsLeft = (until = 0): number => Math.max(0, (until - Date.now()) / 1000);

function Endurance({ until }: Pick<Site, "until">): VNode {
  const seconds = secondsLeft(until);
  if (seconds === 0) return <strong class="bad">Needs home</strong>;
  return <strong class={seconds < SHORT_SECONDS ? "warn" : ""}>{duration(seconds)}</strong>;
}

function SiteCard({ site, size }: { site: Site; size: number }): VNode {
  const { host, plmn, kind, connected, behind, protocols, until, at } = site;
  const held = protocols.filter(({ members }) => members > 0);
  const reserves = held.map(({ protocol, members, until }) => [
    protocol,
    <>
      {number(members)} of {plural(size, "member")}
      {held.length > 1 && `, for ${duration(secondsLeft(until))}`}
    </>,
  ]);
  const attaches = Math.min(...held.map((each) => each.attaches ?? Infinity));
  const limit = attaches < Infinity ? `, or up to ${plural(attaches, "attach", "attaches")} a device` : "";
  const without = protocols.filter(({ members }) => members === 0).map(({ protocol }) => protocol);
  return (
    <li>
      <div class="card-head">
        <h3>
          <Host name={host} />
        </h3>
        <Badge tone={connected ? "good" : "warn"}>{connected ? "Connected" : "Out of reach"}</Badge>
      </div>
      <p class="endurance">
        <Endurance until={until} />
      </p>
      <p class="muted">{until ? `until ${moment(until)}${limit}` : "It holds nothing that would let a member in."}</p>
      <Facts of={{ ...Object.fromEntries(reserves), "Only with home": without.join(", ") }} />
      {behind && <p class="advice">It has yet to hear of the latest change, and goes on as before it.</p>}
      <small>
        {nodeKind(kind)} in network {plmn} · last asked <Ago at={at} />
      </small>
    </li>
  );
}

export function Sites({ group: { name, size } }: { group: Group }): VNode {
  const sites = useResource<List<Site>>(groupPath(name, "/sites"), 5);
  return (
    <Card title="How long each site could go on without home">
      <Loaded from={sites}>
        {({ items }) =>
          items.length === 0 ? (
            <Empty>No edge or serving node holds this group's grants, so every attach needs home.</Empty>
          ) : (
            <ul class="sites">
              {items.map((site) => (
                <SiteCard key={`${site.host} ${site.plmn}`} site={site} size={size} />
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
  const [site, ...others] = data?.items.toSorted((a, b) => (a.until ?? 0) - (b.until ?? 0)) ?? [];
  if (!site) return <span class="muted">{data ? "No site holds grants" : error ? "Not known" : "…"}</span>;
  return (
    <>
      <Endurance until={site.until} />{" "}
      <span class="muted">
        at <Host name={site.host} />
        {others.length > 0 && `, the shortest of ${others.length + 1} sites`}
      </span>
    </>
  );
}
