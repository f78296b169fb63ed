// Turns a customer's request into a check, in one way for every framework.

import { TrustedProxies } from "./address.js";
import { Authorized, withFacts } from "./authorized.js";
import type { Client } from "./client.js";
import { Refusal } from "./refusal.js";
import type { Check, Facts } from "./types.js";

const MAX_ROUTE_LENGTH = 8192;
const MAX_VALUE_LENGTH = 1024;

export interface GuardOptions<R> {
  /** Checks this action, whatever the method and path. */
  action?: string;
  /** Addresses and CIDR ranges of the proxies whose `X-Forwarded-For` is believed. */
  trustedProxies?: readonly string[];
  /** Declares that your handlers hold each send to `obligations.allowed_domains`. */
  checksAllowedDomains?: boolean;
  /** Facts for the first check. */
  facts?: (request: R) => Facts | Promise<Facts>;
}

export interface Incoming {
  method: string;
  /** As it was received, not decoded. */
  target: string;
  peer: string | undefined;
  lines: (name: string) => string[];
  /** An outer guard has allowed it, and so has counted it. */
  wasAllowed: boolean;
}

export class Guard<R> {
  readonly #proxies: TrustedProxies;

  constructor(
    private readonly client: Client,
    private readonly options: GuardOptions<R>,
  ) {
    this.#proxies = new TrustedProxies(options.trustedProxies ?? []);
  }

  async check(request: R, incoming: Incoming, requestId: string): Promise<Authorized> {
    const { action, checksAllowedDomains, facts } = this.options;
    const { method, lines } = incoming;
    const path = incoming.target.replace(/^https?:\/\/[^/?]*/i, "").split("?")[0] ?? "";
    if (!action && method.length + path.length > MAX_ROUTE_LENGTH) {
      throw new Refusal(400, { code: "bad_request", message: "The path is too long." });
    }
    const [orgId] = lines("x-org-id");
    const plain: Check = {
      token: credential(lines("authorization")),
      ...(action ? { action } : { method, path }),
      // A value that cannot be read names no organization, not the first.
      session_org_id: orgId ? (plainText(orgId) ?? "?") : undefined,
      again: incoming.wasAllowed ? "besides" : undefined,
      context: {
        ip: this.#proxies.clientAddress(incoming.peer, lines("x-forwarded-for")),
        checks_domains: checksAllowedDomains || undefined,
      },
    };
    const check = withFacts(plain, (await facts?.(request)) ?? {});
    const trace = ["traceparent", "tracestate"].map((name) => [name, plainText(lines(name).join(","))]);
    const headers = { ...Object.fromEntries(trace.filter(([, value]) => value)), "x-request-id": requestId };
    const exchange = { client: this.client, headers, isCounted: !incoming.wasAllowed, began: performance.now() };
    return new Authorized(await this.client.authorize(check, headers), check, exchange);
  }
}

/** The customer's own id if it is fit to repeat and to log, else a new one. */
export function requestIdOf({ lines }: Incoming): string {
  const given = lines("x-request-id")[0] ?? "";
  const isFit = /^[ -~]{1,200}$/.test(given) && !/sn_(live|test|sess|svc)_/.test(given);
  return isFit ? given : `req_${crypto.randomUUID().replaceAll("-", "")}`;
}

/** Node's own `headers` drops a repeated `Authorization`, and with it the doubt about which one counts. */
export function linesOf(rawHeaders: readonly string[]): Incoming["lines"] {
  return (name) => rawHeaders.filter((_, at) => at % 2 === 1 && rawHeaders[at - 1]?.toLowerCase() === name);
}

/** The one `Authorization` value that is meant for Sendry. Another scheme's, or a JWT, is passed over. */
function credential(lines: string[]): string {
  const isForeign = (line: string) => !/(^|\s)sn_/.test(line) && /^(bearer\s+eyJ\S*\.|(?!bearer\s)\S+\s+\S|$)/i.test(line);
  const [only, ...others] = lines.filter((line) => !isForeign(line));
  return (others.length === 0 && /^bearer\s/i.test(only ?? "") && plainText(only ?? "")) || "";
}

function plainText(value: string): string | undefined {
  return value.length <= MAX_VALUE_LENGTH && /^[\t -~]*$/.test(value) ? value : undefined;
}
