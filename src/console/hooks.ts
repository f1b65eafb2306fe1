import { createContext } from "preact";
import { useContext, useEffect, useState } from "preact/hooks";
import { type ApiError, call, signals } from "./api.ts";
import type { Session } from "./types.ts";

export const SessionContext = createContext<Session>({ name: "", readOnly: true });
export const useMayChange = (): boolean => !useContext(SessionContext).readOnly;

export function useSignal<Detail>(name: string, listener: (detail: Detail) => void): void {
  useEffect(() => {
    const hear = (event: Event): void => listener((event as CustomEvent<Detail>).detail);
    signals.addEventListener(name, hear);
    return () => signals.removeEventListener(name, hear);
  }, [name]);
}

/** Says that a change was made, and has everything on the page read again. */
export function announce(message: string): void {
  signals.dispatchEvent(new CustomEvent("changed", { detail: message }));
}

/** After a failure, the last answer stays beside the error. */
export interface Resource<Data> {
  data?: Data | undefined;
  error?: ApiError | undefined;
}

/** Reads a route now, after each change, and every few seconds while the tab can be seen. */
export function useResource<Data>(path: string, seconds = 3): Resource<Data> {
  const [state, setState] = useState<Resource<Data> & { path?: string }>({});
  useEffect(() => {
    let timer: number | undefined;
    let latest = 0;
    async function read(): Promise<void> {
      clearTimeout(timer);
      if (document.hidden) return;
      const mine = ++latest;
      const result = await call<Data>("GET", path).then(
        (data) => ({ data }),
        (error: ApiError) => ({ error }),
      );
      if (mine !== latest) return;
      const gone = "error" in result && result.error.status === 404;
      setState((last) => ({ path, data: last.path === path && !gone ? last.data : undefined, ...result }));
      timer = setTimeout(read, seconds * 1000);
    }
    void read();
    document.addEventListener("visibilitychange", read);
    signals.addEventListener("changed", read);
    return () => {
      latest++;
      clearTimeout(timer);
      document.removeEventListener("visibilitychange", read);
      signals.removeEventListener("changed", read);
    };
  }, [path, seconds]);
  return state.path === path ? state : {};
}
