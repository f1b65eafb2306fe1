// Node's module hooks: they load the instrumented protocols, and give test files `collector.ts` for `node:test`.
let sources;

export function initialize(data) {
  sources = data;
}

export function resolve(specifier, context, next) {
  return next(specifier === "node:test" ? new URL("collector.ts", import.meta.url).href : specifier, context);
}

export function load(url, context, next) {
  return sources.has(url) ? { format: "module", source: sources.get(url), shortCircuit: true } : next(url, context);
}
