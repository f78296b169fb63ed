import type { ErrorBody, RateStatus } from "./types.js";

/** The answer for a customer whose request does not go on. */
export class Refusal extends Error {
  override readonly name = "Refusal";

  constructor(
    readonly status: number,
    readonly error: ErrorBody,
    readonly rateLimit?: RateStatus,
  ) {
    super(error.message);
  }

  /** No trustworthy answer can be had. */
  static unavailable(): Refusal {
    const message = "The authorization service cannot answer right now. Try again shortly.";
    return new Refusal(503, { code: "unavailable", message });
  }

  get body(): string {
    return JSON.stringify({ error: this.error });
  }

  get headers(): Record<string, string> {
    const mayRetry = this.status === 429 || this.status === 503;
    return {
      "content-type": "application/json",
      ...(this.status === 401 && { "www-authenticate": "Bearer" }),
      ...(mayRetry && { "retry-after": String(this.rateLimit?.reset ?? 1) }),
      ...rateHeaders(this.rateLimit),
    };
  }
}

export function rateHeaders(rate: RateStatus | undefined): Record<string, string> {
  const names = ["limit", "remaining", "reset"] as const;
  return Object.fromEntries(rate ? names.map((name) => [`ratelimit-${name}`, String(rate[name])]) : []);
}
