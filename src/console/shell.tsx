import type { FunctionComponent, VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { useSignal } from "./hooks.ts";
import { Changes } from "./pages/changes.tsx";
import { GroupPage } from "./pages/group.tsx";
import { Groups } from "./pages/groups.tsx";
import { Import } from "./pages/import.tsx";
import { Overview } from "./pages/overview.tsx";
import { SubscriberPage } from "./pages/subscriber.tsx";
import { Subscribers } from "./pages/subscribers.tsx";
import { Badge, Empty, Page } from "./parts/layout.tsx";
import { link, type Route, useRoute } from "./route.ts";
import type { Session } from "./types.ts";

const TOAST_MS = 6000;
const SECTIONS = { Overview: "", Subscribers: "subscribers", Groups: "groups", Changes: "changes" };
const PAGES = new Map<string, [view: FunctionComponent<Route>, section: string]>([
  ["", [Overview, "Overview"]],
  ["subscribers", [Subscribers, "Subscribers"]],
  ["subscriber", [SubscriberPage, "Subscribers"]],
  ["import", [Import, "Subscribers"]],
  ["groups", [Groups, "Groups"]],
  ["group", [GroupPage, "Groups"]],
  ["changes", [Changes, "Changes"]],
]);

const NotFound = (): VNode => (
  <Page title="No such page">
    <Empty>
      Go to the <a href={link("")}>overview</a>.
    </Empty>
  </Page>
);

function Toast(): VNode {
  const [toast, setToast] = useState({ message: "" });
  useSignal("changed", (message: string) => setToast({ message }));
  useEffect(() => {
    const timer = toast.message ? setTimeout(() => setToast({ message: "" }), TOAST_MS) : undefined;
    return () => clearTimeout(timer);
  }, [toast]);
  return (
    <div class="toast" role="status">
      {toast.message && <p>{toast.message}</p>}
    </div>
  );
}

export function Shell({ session, onSignOut }: { session: Session; onSignOut(): void }): VNode {
  const route = useRoute();
  const [View, section] = PAGES.get(route.page) ?? [NotFound];
  const [reached, setReached] = useState(true);
  useSignal("reach", setReached);

  // As after a page load, the keyboard and the screen reader start at the top of a new page.
  const main = useRef<HTMLElement>(null);
  const { imsi, name, after, before, from } = route.query;
  const subject = [route.page, imsi, name].join(" ");
  useEffect(() => {
    if (document.activeElement?.closest("search")) return;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [subject, after, before, from]);

  return (
    <>
      <header class="top">
        <a class="brand" href={link("")}>
          <img src="console/icon.svg" alt="" />
          Muster
        </a>
        <nav aria-label="Sections">
          {Object.entries(SECTIONS).map(([label, page]) => (
            <a key={label} href={link(page)} aria-current={label === section ? "page" : undefined}>
              {label}
            </a>
          ))}
        </nav>
        <div class="actions">
          {session.readOnly && <Badge tone="plain">Read-only</Badge>}
          <button type="button" class="quiet" onClick={onSignOut}>
            Sign out
          </button>
        </div>
      </header>
      <main ref={main} tabIndex={-1}>
        {!reached && (
          <p class="notice bad offline" role="alert">
            Home does not answer, so this page may be out of date. Trying again…
          </p>
        )}
        <View key={subject} {...route} />
        <Toast />
      </main>
    </>
  );
}
