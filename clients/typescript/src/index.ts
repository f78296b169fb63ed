export { Authorized } from "./authorized.js";
export { Client, type ClientOptions } from "./client.js";
export type { GuardOptions } from "./guard.js";
export { Refusal } from "./refusal.js";
export type { Allow, Check, ErrorBody, Facts, Obligations, Principal, RateStatus } from "./types.js";
