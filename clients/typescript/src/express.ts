import type { Authorized } from "./authorized.js";
import type { Client } from "./client.js";
import { Guard, type GuardOptions, linesOf, requestIdOf } from "./guard.js";
import { Refusal, rateHeaders } from "./refusal.js";

declare global {
  namespace Express {
    interface Request {
      /** Set by `protect`. */
      authorized: Authorized;
    }
  }
}

// What is used of Express's types, so that this package needs none of them.
interface NodeRequest {
  method?: string;
  url?: string;
  originalUrl?: string;
  rawHeaders: string[];
  socket: { remoteAddress?: string };
  authorized?: Authorized;
}

interface NodeResponse {
  statusCode: number;
  headersSent: boolean;
  setHeader(name: string, value: string): unknown;
  end(body: string): unknown;
}

type Next = (error?: unknown) => void;

/** Lets a request through only if the policies allow it, and sets `request.authorized`. */
export function protect<R extends NodeRequest = NodeRequest>(client: Client, options: GuardOptions<R> = {}) {
  const guard = new Guard(client, options);
  return (request: R, response: NodeResponse, next: Next): void => {
    const incoming = {
      method: request.method ?? "",
      // A mounted router sees only the end of the path in `url`.
      target: request.originalUrl ?? request.url ?? "",
      peer: request.socket.remoteAddress,
      lines: linesOf(request.rawHeaders),
      wasAllowed: request.authorized !== undefined,
    };
    const requestId = request.authorized?.requestId ?? requestIdOf(incoming);
    response.setHeader("x-request-id", requestId);
    guard.check(request, incoming, requestId).then(
      (authorized) => {
        request.authorized = authorized;
        setHeaders(response, rateHeaders(authorized.rateLimit));
        next();
      },
      // Express takes a missing error for leave to go on.
      (error: unknown) => refusals(error || Refusal.unavailable(), request, response, next),
    );
  };
}

/** Add it after your routes: it answers for a handler whose `askAgain` or `ask` was refused. */
export function refusals(error: unknown, _request: unknown, response: NodeResponse, next: Next): void {
  if (!(error instanceof Refusal) || response.headersSent) {
    return next(error);
  }
  response.statusCode = error.status;
  setHeaders(response, error.headers);
  response.end(error.body);
}

function setHeaders(response: NodeResponse, headers: Record<string, string>): void {
  for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
}
