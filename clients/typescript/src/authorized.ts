import type { Client } from "./client.js";
import type { Allow, Check, Facts, Obligations, Principal, RateStatus } from "./types.js";

/** What all the checks of one customer's request share. */
export interface Exchange {
  client: Client;
  headers: Record<string, string> & { "x-request-id": string };
  /** The first allow is what stands in usage, and no check that could replace it is under way. */
  isCounted: boolean;
  /** When that was asked, by `performance.now()`. */
  began: number;
}

/** Who was allowed, and on what terms. */
export class Authorized {
  readonly action: string;
  readonly principal: Principal;
  readonly obligations: Obligations;
  readonly rateLimit: RateStatus | undefined;
  /** The answer came from the server's cache while its database was away. */
  readonly stale: boolean;
  readonly requestId: string;
  // Private, so that logging this object shows no credential.
  readonly #check: Check;
  readonly #exchange: Exchange;

  /** @internal */
  constructor(allow: Allow, check: Check, exchange: Exchange) {
    this.action = allow.action;
    this.principal = allow.principal;
    this.obligations = allow.obligations;
    this.rateLimit = allow.rate_limit;
    this.stale = allow.stale === true;
    this.requestId = exchange.headers["x-request-id"];
    this.#check = check;
    this.#exchange = exchange;
  }

  /**
   * Checks the same request again, with `facts` added. It still counts once, so let the `Refusal`
   * reach the customer. To go on after one, use {@link ask}.
   */
  async askAgain(facts: Facts): Promise<Authorized> {
    const exchange = this.#exchange;
    if (!exchange.isCounted) return this.#ask({ ...this.#check, again: "besides" }, facts, exchange);
    exchange.isCounted = false;
    const age_ms = Math.ceil(performance.now() - exchange.began);
    const repeated = await this.#ask({ ...this.#check, again: "instead", age_ms }, facts, exchange);
    exchange.isCounted = true;
    return repeated;
  }

  /** Checks another action by the same caller. It spends nothing of a rate limit. */
  ask(action: string, facts: Facts = {}): Promise<Authorized> {
    const { method: _method, path: _path, resource: _resource, ...rest } = this.#check;
    return this.#ask({ ...rest, action, again: "besides" }, facts, { ...this.#exchange, isCounted: false });
  }

  async #ask(earlier: Check, facts: Facts, exchange: Exchange): Promise<Authorized> {
    // Otherwise naming an owner would move a session into that organization in mid-request.
    const check = { ...withFacts(earlier, facts), session_org_id: this.principal.org_id };
    const allow = await exchange.client.authorize(check, exchange.headers);
    return new Authorized({ ...allow, rate_limit: this.rateLimit }, check, exchange);
  }
}

export function withFacts(check: Check, facts: Facts): Check {
  const given = Object.entries(facts).filter(([, value]) => value !== undefined);
  return { ...check, ...Object.fromEntries(given), context: { ...check.context, ...facts.context } };
}
