import { parseAddress } from "./address.js";
import { Refusal } from "./refusal.js";
import type { Allow, Check, ErrorBody } from "./types.js";

export interface ClientOptions {
  /** The server, such as `http://127.0.0.1:8080`. */
  url: string;
  /** From `sendry-authz service create`. */
  serviceToken: string;
  /** How long a check may take before the customer gets a 503. By default 3000. */
  timeoutMs?: number;
  /** In place of the global one, as for a client certificate. */
  fetch?: typeof fetch;
  /** Told why customers get a 503, at most once a second. By default `console.error`. */
  onFault?: (cause: string) => void;
}

type Verdict = Partial<Allow> & { allowed?: boolean; status?: number; error?: ErrorBody };

/** Asks a sendry-authz server, over the runtime's pooled connections. It caches nothing. */
export class Client {
  readonly #options: ClientOptions;
  readonly #endpoint: URL;
  readonly #authorization: string;
  #lastFault = 0;

  constructor(options: ClientOptions) {
    const url = `${String(options.url).trim().replace(/(\/+authorize)?\/*$/, "")}/authorize`;
    if (!/^https?:\/\/[^@?#]+$/.test(url) || !URL.canParse(url)) {
      throw new TypeError("the URL of sendry-authz must look like http://HOST:PORT or https://HOST");
    }
    const token = String(options.serviceToken).trim();
    if (!/^sn_svc_\w+$/.test(token)) {
      throw new TypeError("the service token must be an `sn_svc_…` from `sendry-authz service create`");
    }
    this.#options = options;
    this.#endpoint = new URL(url);
    this.#authorization = `Bearer ${token}`;
  }

  /** Resolves only on an allow. Anything else rejects with the {@link Refusal} for the customer. */
  async authorize(check: Check, headers: Record<string, string> = {}): Promise<Allow> {
    const context = { ...check.context, ip: parseAddress(check.context?.ip)?.toString() };
    let verdict: Verdict;
    try {
      verdict = await this.#exchange(JSON.stringify({ ...check, context }), headers);
    } catch (error) {
      const { message, cause } = error as Error;
      throw this.#fault(cause ? `${message}: ${String(cause)}` : message);
    }
    if (isAllow(verdict)) return verdict;
    const { allowed, status = 0, error, rate_limit } = verdict;
    if (allowed === false && status >= 400 && status < 600 && typeof error?.code === "string") {
      throw new Refusal(status, error, rate_limit);
    }
    throw this.#fault("the answer is no decision");
  }

  async #exchange(body: string, headers: Record<string, string>): Promise<Verdict> {
    const signal = AbortSignal.timeout(this.#options.timeoutMs ?? 3000);
    const all = { ...headers, authorization: this.#authorization, "content-type": "application/json" };
    const post = this.#options.fetch ?? fetch;
    const send = () => post(this.#endpoint, { method: "POST", headers: all, body, signal, redirect: "manual" });
    // A replica that stops may close a pooled connection just as it is used.
    const response = await send().catch(send);
    const verdict = ((await response.json().catch(() => undefined)) ?? {}) as Verdict;
    if (response.status === 200) return verdict;
    const why = response.status === 401 ? "the service token is unknown or revoked" : verdict.error?.message;
    throw new Error(`HTTP ${response.status}: ${JSON.stringify(why ?? "")}`);
  }

  #fault(cause: string): Refusal {
    if (Date.now() - this.#lastFault >= 1000) {
      this.#lastFault = Date.now();
      (this.#options.onFault ?? console.error)(`cannot authorize, so answering 503: ${cause}`);
    }
    return Refusal.unavailable();
  }
}

function isAllow(verdict: Verdict): verdict is Verdict & Allow {
  const { allowed, action, principal, obligations } = verdict;
  return (
    allowed === true &&
    [action, principal?.id, principal?.org_id].every((text) => typeof text === "string") &&
    (obligations?.delivery === "live" || obligations?.delivery === "capture") &&
    typeof obligations.verify_domain === "boolean"
  );
}
