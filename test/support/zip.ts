import { crc32, deflateRawSync } from "node:zlib";

/** A zip file of the given texts, by name. */
export function zip(parts) {
  const [locals, centrals] = [[], []];
  let offset = 0;
  const le = (...values) => Buffer.from(new Uint32Array(values).buffer);
  for (const [name, text] of Object.entries(parts)) {
    const packed = deflateRawSync(text);
    const deflated = Buffer.from([0, 0, 0, 0, 8, 0, 0, 0, 0, 0]);
    const shared = Buffer.concat([deflated, le(crc32(text), packed.length, Buffer.byteLength(text), name.length)]);
    locals.push(le(0x04034b50), shared, Buffer.from(name), packed);
    centrals.push(le(0x02014b50), Buffer.alloc(2), shared, Buffer.alloc(10), le(offset), Buffer.from(name));
    offset += 30 + name.length + packed.length;
  }
  const [count, directory] = [Object.keys(parts).length, Buffer.concat(centrals)];
  const end = le(0x06054b50, 0, count * 0x10001, directory.length, offset);
  return Buffer.concat([...locals, directory, end, Buffer.alloc(2)]);
}
