import { createRequire } from "node:module";
import { isIPv4 } from "node:net";
import { constants, endianness } from "node:os";
import { getSystemErrorMap } from "node:util";
import { MusterError } from "../../core/errors.ts";
import { encodeIpAddress } from "./ip-address.ts";

// From Linux's <sys/socket.h>, <poll.h> and <linux/sctp.h>.
const AF_INET = 2;
const AF_INET6 = 10;
const STREAM_NONBLOCK_CLOEXEC = 1 | 0o4000 | 0o2000000;
const SOL_SOCKET = 1;
const SO_REUSEADDR = 2;
const SO_ERROR = 4;
const POLLOUT = 4;
const IPPROTO_SCTP = 132;
const SCTP_RTOINFO = 0;
const SCTP_INITMSG = 2;
const SCTP_NODELAY = 3;
const SCTP_DEFAULT_SNDINFO = 34;
const SCTP_SOCKOPT_BINDX_ADD = 100;
const SCTP_SOCKOPT_CONNECTX = 110;

/** Diameter's payload protocol identifier (RFC 6733 clause 2.1.1). */
const DIAMETER_PPID = 46;
/** The first, longest and shortest retransmission timeout. Linux's own would leave a dead path too late. */
const RTO_MS = [1000, 5000, 500];

type Call = (...args: (number | ArrayBufferView)[]) => number;
type Libc = Record<"socket" | "setsockopt" | "getsockopt" | "poll" | "close" | "errno", Call>;
let loaded: Libc | undefined;

const unavailable = (why: string): MusterError =>
  new MusterError("invalid-argument", `SCTP is not available: ${why}. TCP works without it`);

/** Node has no SCTP, so the few calls that make a socket go to the C library. */
function libc(): Libc {
  if (loaded) return loaded;
  if (process.platform !== "linux" || endianness() !== "LE") throw unavailable("it needs little-endian Linux");
  let koffi: { load(path: null): { func(signature: string): Call }; errno: Call };
  try {
    koffi = createRequire(import.meta.url)("koffi");
  } catch {
    throw unavailable("the optional package koffi is not installed, or has no build for this machine");
  }
  const library = koffi.load(null);
  loaded = {
    socket: library.func("int socket(int, int, int)"),
    setsockopt: library.func("int setsockopt(int, int, int, void *, unsigned int)"),
    getsockopt: library.func("int getsockopt(int, int, int, void *, void *)"),
    poll: library.func("int poll(void *, unsigned long, int)"),
    close: library.func("int close(int)"),
    errno: (): number => koffi.errno(),
  };
  return loaded;
}

function systemError(errno: number): NodeJS.ErrnoException {
  const [code, text] = getSystemErrorMap().get(-errno) ?? [`errno ${errno}`, "unknown error"];
  return Object.assign(new Error(`${code}: ${text}`), { code });
}

/** A `sockaddr_in` or `sockaddr_in6` for each address, end to end. */
function socketAddresses(ips: readonly string[], port: number): Buffer {
  return Buffer.concat(
    ips.map((ip) => {
      const [family, size, offset] = isIPv4(ip) ? [AF_INET, 16, 4] : [AF_INET6, 28, 8];
      const address = Buffer.alloc(size);
      address.writeUInt16LE(family, 0);
      address.writeUInt16BE(port, 2);
      address.set(encodeIpAddress(ip).subarray(2), offset);
      return address;
    }),
  );
}

/** A one-to-one SCTP socket, until Node takes over its descriptor. */
export class SctpSocket {
  readonly fd: number;
  readonly #ips: readonly string[];

  /** `ips` are the addresses that it will bind or dial. TLS needs its records in order, and so gets one stream. */
  constructor(ips: readonly string[], forTls = false) {
    this.#ips = ips;
    this.fd = libc().socket(ips.every(isIPv4) ? AF_INET : AF_INET6, STREAM_NONBLOCK_CLOEXEC, IPPROTO_SCTP);
    if (this.fd < 0) {
      const { code } = systemError(libc().errno());
      throw unavailable(`the kernel gives no SCTP socket (${code}); load its module with "modprobe sctp"`);
    }
    const sendInfo = Buffer.alloc(16);
    sendInfo.writeUInt32BE(DIAMETER_PPID, 4);
    try {
      this.#set(SOL_SOCKET, SO_REUSEADDR, Int32Array.of(1));
      this.#set(IPPROTO_SCTP, SCTP_NODELAY, Int32Array.of(1));
      this.#set(IPPROTO_SCTP, SCTP_DEFAULT_SNDINFO, sendInfo);
      this.#set(IPPROTO_SCTP, SCTP_RTOINFO, Uint32Array.of(0, ...RTO_MS));
      if (forTls) this.#set(IPPROTO_SCTP, SCTP_INITMSG, Uint16Array.of(1, 1, 0, 0));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  bind(port: number): void {
    this.#set(IPPROTO_SCTP, SCTP_SOCKOPT_BINDX_ADD, socketAddresses(this.#ips, port));
  }

  /** Returns at once; `connected` tells the outcome. */
  connect(port: number): void {
    this.#set(IPPROTO_SCTP, SCTP_SOCKOPT_CONNECTX, socketAddresses(this.#ips, port));
  }

  /** Throws if connecting has failed. */
  connected(): boolean {
    if (libc().poll(Int32Array.of(this.fd, POLLOUT), 1, 0) <= 0) return false;
    const errno = new Int32Array(1);
    libc().getsockopt(this.fd, SOL_SOCKET, SO_ERROR, errno, Uint32Array.of(errno.byteLength));
    if (errno[0]) throw systemError(errno[0]);
    return true;
  }

  close(): void {
    libc().close(this.fd);
  }

  #set(level: number, option: number, value: ArrayBufferView): void {
    if (libc().setsockopt(this.fd, level, option, value, value.byteLength) >= 0) return;
    const errno = libc().errno();
    if (errno !== constants.errno.EINPROGRESS) throw systemError(errno);
  }
}

/** Throws, with the cause, where this machine has no SCTP. */
export function requireSctp(): void {
  new SctpSocket([]).close();
}
