/*! Bundled with Preact: copyright Jason Miller, MIT licence. */
import { render, type VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { type ApiError, call, forgetToken, savedToken, saveToken } from "./api.ts";
import { SessionContext, useSignal } from "./hooks.ts";
import { SignIn } from "./pages/sign-in.tsx";
import { Shell } from "./shell.tsx";
import type { Session } from "./types.ts";

const PROBLEMS: Record<number, string> = {
  0: "Home does not answer. Check that it is running, then try again.",
  401: "Home does not accept this token.",
  403: "Home has no token, so nobody can sign in. Start it with MUSTER_API_TOKEN or --api-token-file.",
};

function Console(): VNode | null {
  // Undefined while a saved token is being checked.
  const [session, setSession] = useState<Session | null | undefined>(savedToken() ? undefined : null);
  const [problem, setProblem] = useState("");

  function signOut(why = ""): void {
    forgetToken();
    setProblem(why);
    setSession(null);
  }
  async function signIn(token: string): Promise<void> {
    if (!/^[ -~]+$/.test(token)) return signOut(PROBLEMS[401]);
    setProblem("");
    try {
      const found = await call<Session>("GET", "/session", { token });
      saveToken(token);
      setSession(found);
    } catch (error) {
      const { status, message } = error as ApiError;
      signOut(PROBLEMS[status] ?? message);
    }
  }
  useSignal("refused", () => signOut("Home no longer accepts your token. Sign in again."));
  useEffect(() => {
    const token = savedToken();
    if (token) void signIn(token);
  }, []);

  if (session === undefined) return null;
  if (session === null) return <SignIn problem={problem} onToken={signIn} />;
  return (
    <SessionContext.Provider value={session}>
      <Shell session={session} onSignOut={() => signOut()} />
    </SessionContext.Provider>
  );
}

render(<Console />, document.getElementById("console") as HTMLElement);
