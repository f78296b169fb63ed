import type { Authorized } from "./authorized.js";
import type { Client } from "./client.js";
import { Guard, type GuardOptions, type Incoming, linesOf, requestIdOf } from "./guard.js";
import { Refusal, rateHeaders } from "./refusal.js";

export interface FetchOptions<A extends unknown[]> extends GuardOptions<Request> {
  /**
   * The address of the peer, from the handler's own arguments. It is found by itself under
   * `@hono/node-server`. Without it, a key with `allowed_ips` is refused.
   */
  peer?: (request: Request, ...rest: A) => string | undefined;
}

/** What `@hono/node-server` passes beside the request. */
interface NodeBindings {
  incoming?: { url?: string; rawHeaders: string[]; socket: { remoteAddress?: string } };
}

const allowed = new WeakMap<Request, Authorized>();

/** Who made a request that `protect` has let through. In Hono, pass `c.req.raw`. */
export function authorized(request: Request): Authorized {
  const found = allowed.get(request);
  if (!found) throw new TypeError("this request did not come through `protect`");
  return found;
}

/** Wraps a handler such as Hono's `app.fetch`, which then runs only if the policies allow the request. */
export function protect<A extends unknown[]>(
  client: Client,
  handler: (request: Request, ...rest: A) => Response | Promise<Response>,
  options: FetchOptions<A> = {},
): (request: Request, ...rest: A) => Promise<Response> {
  const guard = new Guard(client, options);
  return async (request, ...rest) => {
    const node = (rest[0] as NodeBindings | undefined)?.incoming;
    const incoming: Incoming = {
      method: request.method,
      // Elsewhere the runtime has resolved dot segments, for the handler as for the check.
      target: node?.url ?? request.url,
      peer: options.peer ? options.peer(request, ...rest) : node?.socket.remoteAddress,
      lines: node ? linesOf(node.rawHeaders) : (name) => [request.headers.get(name) ?? []].flat(),
      wasAllowed: allowed.has(request),
    };
    const requestId = allowed.get(request)?.requestId ?? requestIdOf(incoming);
    let caller: Authorized | undefined;
    let answer: Response;
    try {
      caller = await guard.check(request, incoming, requestId);
      allowed.set(request, caller);
      answer = await handler(request, ...rest);
    } catch (error) {
      answer = refusals(error);
    }
    // An upgrade cannot be made anew, and the headers of another response may be read-only.
    if (answer.status === 101) return answer;
    const response = new Response(answer.body, answer);
    const headers = { "x-request-id": requestId, ...rateHeaders(caller?.rateLimit) };
    for (const [name, value] of Object.entries(headers)) response.headers.set(name, value);
    return response;
  };
}

/** The response for a `Refusal`; any other error is thrown on. Hono catches both, so give this to `app.onError`. */
export function refusals(error: unknown): Response {
  if (!(error instanceof Refusal)) throw error;
  return new Response(error.body, { status: error.status, headers: error.headers });
}
