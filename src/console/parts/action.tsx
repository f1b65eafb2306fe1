import type { VNode } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { announce, useMayChange } from "../hooks.ts";
import { type Parent, Problem } from "./layout.tsx";

interface ActionProps extends Parent {
  label: string;
  title: string;
  /** The words on the button that does it. */
  confirm?: string;
  look?: "primary" | "danger";
  /** Resolves with what to tell the user. What it throws is shown in the dialog. */
  run(form: FormData): Promise<string>;
}

function Dialog({ onClose, ...props }: ActionProps & { onClose(): void }): VNode {
  // The dialog stays as it was opened, whatever the page reads meanwhile.
  const [{ label, title, confirm = label, look, run, children }] = useState(props);
  const dialog = useRef<HTMLDialogElement>(null);
  const heading = useId();
  const [busy, setBusy] = useState(false);
  const [problem, setProblem] = useState("");
  useLayoutEffect(() => dialog.current?.showModal(), []);

  async function submit(event: Event): Promise<void> {
    event.preventDefault();
    if (busy) return;
    setBusy(true);
    setProblem("");
    try {
      const message = await run(new FormData(event.target as HTMLFormElement));
      dialog.current?.close();
      announce(message);
    } catch (error) {
      setProblem((error as Error).message);
      // Part of it may have been done.
      announce("");
    }
    setBusy(false);
  }

  return (
    <dialog ref={dialog} aria-labelledby={heading} onClose={onClose}>
      <form class="stack" onSubmit={submit}>
        <h2 id={heading}>{title}</h2>
        {children}
        {problem && <Problem text={problem} />}
        <div class="actions">
          <button type="button" onClick={() => dialog.current?.close()}>
            Cancel
          </button>
          <button type="submit" class={look === "danger" ? "danger filled" : "primary"} aria-disabled={busy}>
            {busy ? "Working…" : confirm}
          </button>
        </div>
      </form>
    </dialog>
  );
}

/** A button that changes something, after a dialog. The read-only token does not see it. */
export function Action(props: ActionProps): VNode | null {
  const [open, setOpen] = useState(false);
  if (!useMayChange()) return null;
  return (
    <>
      <button type="button" class={props.look} onClick={() => setOpen(true)}>
        {props.label}
      </button>
      {open && <Dialog {...props} onClose={() => setOpen(false)} />}
    </>
  );
}
