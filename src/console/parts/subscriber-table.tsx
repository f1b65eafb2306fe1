import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { useMayChange } from "../hooks.ts";
import type { NetworkNode, Subscriber } from "../types.ts";
import { Badge, GroupLink, Host, ImsiLink } from "./layout.tsx";
import { SubscriberActions } from "./subscriber-actions.tsx";

export function State({ enabled, servedBy }: { enabled: boolean; servedBy: NetworkNode[] }): VNode {
  if (!enabled) return <Badge tone="bad">Disabled</Badge>;
  return servedBy.length > 0 ? <Badge tone="good">Attached</Badge> : <Badge tone="plain">Not attached</Badge>;
}

export function SubscriberTable({ items }: { items: Subscriber[] }): VNode {
  const mayChange = useMayChange();
  const [ticked, setTicked] = useState<string[]>([]);
  const chosen = items.filter(({ imsi }) => ticked.includes(imsi));
  const all = chosen.length === items.length;
  const withMsisdn = items.some(({ profile }) => profile?.msisdn);
  const toggle = (imsi: string): void =>
    setTicked((last) => (last.includes(imsi) ? last.filter((each) => each !== imsi) : [...last, imsi]));
  return (
    <>
      <table class="subscribers">
        <thead>
          <tr>
            {mayChange && (
              <td class="tick">
                <input
                  type="checkbox"
                  aria-label="Select all on this page"
                  checked={all}
                  indeterminate={!all && chosen.length > 0}
                  onChange={() => setTicked(all ? [] : items.map(({ imsi }) => imsi))}
                />
              </td>
            )}
            <th scope="col">IMSI</th>
            <th scope="col">State</th>
            <th scope="col" class="wide">
              Served by
            </th>
            <th scope="col" class="wide">
              Group
            </th>
            {withMsisdn && (
              <th scope="col" class="wide">
                MSISDN
              </th>
            )}
          </tr>
        </thead>
        <tbody>
          {items.map(({ imsi, enabled, group, profile, servedBy = [] }) => {
            const hosts = servedBy.map(({ host, plmn }) => (
              <p key={host + plmn}>
                <Host name={host} />
              </p>
            ));
            return (
              <tr key={imsi}>
                {mayChange && (
                  <td class="tick">
                    <input
                      type="checkbox"
                      aria-label={`Select ${imsi}`}
                      checked={ticked.includes(imsi)}
                      onChange={() => toggle(imsi)}
                    />
                  </td>
                )}
                <td>
                  <ImsiLink imsi={imsi} />
                  <small class="narrow">
                    {[group, ...servedBy.map(({ host }) => host.split(".")[0])].filter(Boolean).join(" · ")}
                  </small>
                </td>
                <td>
                  <State enabled={enabled} servedBy={servedBy} />
                </td>
                <td class="wide">{hosts}</td>
                <td class="wide">{group && <GroupLink name={group} />}</td>
                {withMsisdn && <td class="wide">{profile?.msisdn}</td>}
              </tr>
            );
          })}
        </tbody>
      </table>
      {chosen.length > 0 && (
        <section class="selection" aria-label="Selection">
          <strong>{chosen.length} selected</strong>
          <div class="actions">
            <SubscriberActions of={chosen} onDone={() => setTicked([])} />
          </div>
        </section>
      )}
    </>
  );
}
