import ipaddr from "ipaddr.js";

type Address = ipaddr.IPv4 | ipaddr.IPv6;

/** Only what the server would read too: no octal, no short forms and no zone. */
export function parseAddress(text: unknown): Address | undefined {
  if (typeof text !== "string") return undefined;
  const bare = text.trim();
  const isPlain = bare.includes(":")
    ? ipaddr.IPv6.isValid(bare) && !bare.includes("%")
    : ipaddr.IPv4.isValidFourPartDecimal(bare);
  return isPlain ? ipaddr.process(bare) : undefined;
}

/** The proxies whose `X-Forwarded-For` is believed. */
export class TrustedProxies {
  readonly #ranges: [Address, number][];

  constructor(entries: readonly string[]) {
    this.#ranges = entries.map((entry) => {
      const address = parseAddress(entry.split("/")[0]);
      if (!address) throw new TypeError(`the trusted proxy ${entry} is no address or CIDR range`);
      const whole = address.kind() === "ipv4" ? 32 : 128;
      return entry.includes("/") ? ipaddr.parseCIDR(entry.trim()) : [address, whole];
    });
  }

  /** The nearest address that is not a proxy. The left end of the header is the customer's own text. */
  clientAddress(peer: string | undefined, forwardedFor: readonly string[]): string | undefined {
    const hops = forwardedFor.flatMap((line) => line.split(","));
    let address = parseAddress(peer);
    while (address && this.#contains(address) && hops.length > 0) {
      const hop = (hops.pop() ?? "").trim();
      const withPort = /^(?:\[(.+)\]|([\d.]+)):\d+$/.exec(hop);
      address = parseAddress(withPort?.[1] ?? withPort?.[2] ?? hop);
    }
    return address?.toString();
  }

  #contains(address: Address): boolean {
    return this.#ranges.some((range) => range[0].kind() === address.kind() && address.match(range));
  }
}
