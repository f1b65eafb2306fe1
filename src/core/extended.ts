/**
 * `{ ...base, ...more }`, for code that runs at each request. Where a literal starts with a spread and then adds a field,
 * Node 20 builds a new hidden class every time: a microsecond for each field, and garbage that only a full collection frees.
 * An object that nobody else holds needs no copy, and takes `Object.assign` itself.
 */
export const extended = <Base extends object, More extends object>(
  base: Base,
  more: More,
): Omit<Base, keyof More> & More => Object.assign({}, base, more);
