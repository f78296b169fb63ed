// The JSON of `/authorize`, under its own names.

export interface Principal {
  type: "key" | "user";
  id: string;
  org_id: string;
  scope: "read_only" | "sending_access" | "full_access";
  mode: "live" | "test";
}

/** What a service must do when it acts on an allow. Policies may add more. */
export interface Obligations {
  delivery: "live" | "capture";
  verify_domain: boolean;
  allowed_domains?: string[];
  [name: string]: unknown;
}

export interface RateStatus {
  limit: number;
  remaining: number;
  /** Whole seconds until more requests are left. */
  reset: number;
}

export interface ErrorBody {
  code: string;
  message: string;
  details?: Record<string, unknown>;
}

/** What your service knows and the policies need. */
export interface Facts {
  /** The owner of the thing acted on. */
  org_id?: string;
  key_id?: string;
  target_org_id?: string;
  resource?: { type: string; id: string; attributes?: Record<string, unknown> };
  context?: Record<string, unknown>;
}

/** Give `action`, or `method` and `path`. */
export interface Check extends Facts {
  /** The customer's credential, bare or as the whole `Authorization` value. */
  token?: string;
  action?: string;
  method?: string;
  path?: string;
  session_org_id?: string;
  again?: "instead" | "besides";
  age_ms?: number;
}

export interface Allow {
  action: string;
  principal: Principal;
  obligations: Obligations;
  rate_limit?: RateStatus;
  stale?: boolean;
}
