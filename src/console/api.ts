const TOKEN = "muster-token";
const READ_WAIT_MS = 10_000;

/** Tells the page of `changed` (read everything again), `refused` (the token is no good) and `reach`. */
export const signals = new EventTarget();

export class ApiError extends Error {
  /** 0 if no answer came. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

// The token lasts as long as the tab. It is no cookie, so another site cannot make the browser send it.
export const savedToken = (): string | null => sessionStorage.getItem(TOKEN);
export const saveToken = (token: string): void => sessionStorage.setItem(TOKEN, token);
export const forgetToken = (): void => sessionStorage.removeItem(TOKEN);

interface CallOptions {
  body?: object;
  token?: string;
  headers?: Record<string, string>;
}

export async function call<Reply>(method: string, path: string, options: CallOptions = {}): Promise<Reply> {
  const { body, token = savedToken(), headers } = options;
  // A browser would resolve the dots, and so ask for another route.
  if (/\/\.\.?(\/|$)/.test(path)) throw new ApiError(400, "a group of this name can be managed only by command");
  const isFile = body instanceof Blob;
  const response = await fetch(`v1${path}`, {
    method,
    cache: "no-store",
    headers: {
      ...headers,
      authorization: `Bearer ${token}`,
      ...(body && { "content-type": isFile ? "application/octet-stream" : "application/json" }),
    },
    body: isFile ? body : JSON.stringify(body),
    signal: method === "GET" ? AbortSignal.timeout(READ_WAIT_MS) : null,
  }).catch(() => undefined);
  signals.dispatchEvent(new CustomEvent("reach", { detail: response !== undefined }));
  if (!response) throw new ApiError(0, "home does not answer");
  if (response.status === 401 && token === savedToken()) signals.dispatchEvent(new Event("refused"));
  if (response.ok) return response.status === 204 ? (undefined as Reply) : response.json();
  const failure = await response.json().catch(() => undefined);
  throw new ApiError(response.status, failure?.error?.message ?? `home answered with status ${response.status}`);
}

export type Query = Record<string, string | number | boolean | null | undefined>;

/** Leaves out what is empty. */
export function withQuery(path: string, query: Query): string {
  const given = Object.entries(query).filter(([, value]) => (value ?? "") !== "");
  const text = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return text ? `${path}?${text}` : path;
}

export const groupPath = (name: string, rest = ""): string => `/groups/${encodeURIComponent(name)}${rest}`;
