// A test key can never lead to real delivery.
@id("test-mode.never-creates-a-live-key")
forbid (
  principal is Key,
  action == Action::"api_keys:create",
  resource
)
when { principal.mode == Mode::"test" && context.key.mode == Mode::"live" };

// Whatever action on a key is added later, only reading is open to it.
@id("test-mode.never-changes-a-live-key")
forbid (
  principal is Key,
  action,
  resource is Key
)
when { principal.mode == Mode::"test" && resource.mode == Mode::"live" }
unless { action == Action::"api_keys:read" };

// A route for one key must not lead to an action that does not see the key.
@id("test-mode.reaches-no-route-that-changes-a-live-key")
@routes("DELETE /v1/api-keys/*, PATCH /v1/api-keys/*, POST /v1/api-keys/{id}/rotate")
forbid (
  principal is Key,
  action,
  resource
)
when { principal.mode == Mode::"test" }
unless { resource is Key && resource.mode == Mode::"test" };

@id("test-mode.never-changes-the-team")
@routes("* /v1/team/*")
@except_routes("GET /v1/team/*")
forbid (
  principal is Key,
  action,
  resource
)
when { principal.mode == Mode::"test" };

@id("test-mode.mail-is-never-delivered")
@allowed_with_delivery("live")
forbid (
  principal is Key,
  action,
  resource
)
when { principal.mode == Mode::"test" };

@id("live-mail.never-from-an-unverified-domain")
@allowed_with_delivery("live")
forbid (
  principal,
  action == Action::"emails:send",
  resource
)
when { context has domain_verified && !context.domain_verified };

// Only emails:send sees whether the domain is verified.
@id("live-mail.the-send-routes-ask-to-send")
@routes("POST /v1/emails, POST /v1/emails/batch, POST /v1/emails/marketing")
forbid (principal, action, resource)
unless { action == Action::"emails:send" };

// A caller that says nothing of the domain must be told to check it.
@id("live-mail.never-without-the-domain-check")
@allowed_with_delivery("live")
@allowed_with_verify_domain("false")
forbid (principal, action, resource);
