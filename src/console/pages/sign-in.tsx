import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import { Field, textIn } from "../parts/fields.tsx";
import { Problem } from "../parts/layout.tsx";

export function SignIn({ problem, onToken }: { problem: string; onToken(token: string): void }): VNode {
  useEffect(() => {
    document.title = "Sign in · Muster";
    document.querySelector("input")?.focus();
  }, []);
  function submit(event: Event): void {
    event.preventDefault();
    onToken(textIn(new FormData(event.target as HTMLFormElement), "token"));
  }
  return (
    <main class="sign-in">
      <form class="card stack" onSubmit={submit}>
        <h1 class="brand">
          <img src="console/icon.svg" alt="" />
          Sign in to Muster
        </h1>
        <Field
          label="Token"
          name="token"
          kind="secret"
          required
          hint="Home's API token, or the read-only one. It is kept until you close this tab."
        />
        {problem && <Problem text={problem} />}
        <button type="submit" class="primary">
          Sign in
        </button>
      </form>
    </main>
  );
}
