import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { Hono } from "hono";

const HEADERS = {
  "content-security-policy": [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join("; "),
  "cross-origin-opener-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
  "cache-control": "no-cache",
};

// Its addresses are relative, so that a proxy may serve it under any path.
const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Muster</title>
<link rel="icon" href="console/icon.svg">
<link rel="stylesheet" href="console/style.css">
<script type="module" src="console/main.js"></script>
<noscript>Muster's console needs JavaScript.</noscript>
<div id="console"></div>
</html>
`;

const DOTS = [9, 16, 23].flatMap((x) => [9, 16, 23].map((y) => `<circle cx="${x}" cy="${y}" r="2.3" fill="#fff"/>`));
const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32">
<rect width="32" height="32" rx="7" fill="#1b5fb8"/>${DOTS.join("")}</svg>`;

const pathOf = (name: string): string => fileURLToPath(new URL(`../../${name}`, import.meta.url));

/** The package has what `npm run build` bundled. In a checkout without that, home bundles on demand. */
async function bundled(name: string, source: string): Promise<string> {
  const built = pathOf(`dist/console/${name}`);
  if (!import.meta.url.endsWith(".ts") && existsSync(built)) return readFile(built, "utf8");
  const { build } = await import("esbuild");
  const entryPoints = [pathOf(`src/console/${source}`)];
  const { outputFiles } = await build({ entryPoints, bundle: true, format: "esm", write: false });
  return outputFiles.map(({ text }) => text).join("");
}

/** The console's page and its files. They hold no data, so they need no token. */
export function consoleRoutes(): Hono {
  const app = new Hono();
  function serve(path: string, type: string, read: () => string | Promise<string>): void {
    let text: string | undefined;
    app.get(path, async (c) => {
      text ??= await read();
      return c.body(text, 200, { ...HEADERS, "content-type": `${type}; charset=utf-8` });
    });
  }
  serve("/", "text/html", () => PAGE);
  serve("/console/icon.svg", "image/svg+xml", () => ICON);
  serve("/console/main.js", "text/javascript", () => bundled("main.js", "main.tsx"));
  serve("/console/style.css", "text/css", () => bundled("style.css", "style.css"));
  return app;
}
