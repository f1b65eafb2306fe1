import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { type Query, withQuery } from "../api.ts";
import { useMayChange, useResource } from "../hooks.ts";
import { Empty, ImsiLink, Loaded, Page } from "../parts/layout.tsx";
import { AddSubscriber } from "../parts/subscriber-actions.tsx";
import { SubscriberTable } from "../parts/subscriber-table.tsx";
import { Pager } from "../parts/table.tsx";
import { go, link, type Route } from "../route.ts";
import type { Group, List, Subscriber } from "../types.ts";

const PAGE_SIZE = 50;
const TYPING_PAUSE_MS = 250;
const STATES: Record<string, Query> = {
  attached: { attached: true },
  enabled: { enabled: true },
  disabled: { enabled: false },
};

function Filters({ query: { search = "", state = "", group = "" } }: Pick<Route, "query">): VNode {
  const groups = useResource<List<Group>>("/groups", 60).data?.items ?? [];
  const form = useRef<HTMLFormElement>(null);
  const box = useRef<HTMLInputElement>(null);
  const timer = useRef<number | undefined>(undefined);
  useEffect(() => () => clearTimeout(timer.current), []);
  useEffect(() => {
    if (box.current && timer.current === undefined) box.current.value = search;
  }, [search]);

  function apply(event?: Event): void {
    event?.preventDefault();
    clearTimeout(timer.current);
    timer.current = undefined;
    if (form.current)
      go(link("subscribers", Object.fromEntries(new FormData(form.current)) as Query), { replace: true });
  }
  function applySoon(): void {
    clearTimeout(timer.current);
    timer.current = setTimeout(apply, TYPING_PAUSE_MS);
  }
  return (
    <search>
      <form ref={form} class="filters" onSubmit={apply}>
        <input
          ref={box}
          type="search"
          name="search"
          aria-label="Search by IMSI or MSISDN"
          placeholder="Search by IMSI or MSISDN"
          inputMode="numeric"
          autocomplete="off"
          onInput={applySoon}
        />
        <select name="state" aria-label="State" value={state} onChange={apply}>
          <option value="">Any state</option>
          <option value="attached">Attached</option>
          <option value="enabled">Enabled</option>
          <option value="disabled">Disabled</option>
        </select>
        <select name="group" aria-label="Group" value={group} onChange={apply}>
          <option value="">Any group</option>
          {[...new Set([...groups.map(({ name }) => name), group])].filter(Boolean).map((name) => (
            <option key={name} value={name}>
              {name}
            </option>
          ))}
        </select>
      </form>
    </search>
  );
}

function Results({ query, digits }: Pick<Route, "query"> & { digits: string }): VNode {
  const { state = "", group, after } = query;
  const path = withQuery("/subscribers", { search: digits, group, after, limit: PAGE_SIZE, ...STATES[state] });
  const list = useResource<List<Subscriber, string>>(path);
  const nothing =
    digits || state || group || after ? (
      <Empty>
        No subscriber matches.
        {digits.length >= 14 && (
          <>
            {" "}
            See the history of <ImsiLink imsi={digits} />.
          </>
        )}
      </Empty>
    ) : (
      <Empty>
        No subscribers yet. They come from your SIM vendor's key file, another core's export, or one by one.
      </Empty>
    );
  return (
    <Loaded from={list}>
      {({ items, next }) => (
        <>
          {items.length > 0 ? <SubscriberTable key={path} items={items} /> : nothing}
          <Pager
            first={after && link("subscribers", { ...query, after: "" })}
            next={next && link("subscribers", { ...query, after: next })}
          />
        </>
      )}
    </Loaded>
  );
}

export function Subscribers({ query }: Route): VNode {
  const digits = (query.search ?? "").replace(/^\s*imsi|[\s+-]/gi, "");
  const actions = useMayChange() && (
    <>
      <a class="button" href={link("import")}>
        Import a file
      </a>
      <AddSubscriber />
    </>
  );
  return (
    <Page title="Subscribers" actions={actions}>
      <div class="card">
        <Filters query={query} />
        {/^\d{0,15}$/.test(digits) ? (
          <Results query={query} digits={digits} />
        ) : (
          <Empty>Search with up to 15 digits: the start of an IMSI, or an MSISDN.</Empty>
        )}
      </div>
    </Page>
  );
}
