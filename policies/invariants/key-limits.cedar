// An address limit holds, and the key cannot shed it.
@id("address.a-limited-key-works-only-from-its-addresses")
forbid (
  principal is Key,
  action,
  resource
)
when { !principal.allowed_ips.isEmpty() && !context.ip_listed };

@id("address.a-limited-key-obtains-no-wider-key")
forbid (
  principal is Key,
  action in
    [Action::"api_keys:create",
     Action::"api_keys:update",
     Action::"api_keys:rotate"],
  resource
)
unless { context.key.within_caller_ips };

@id("address.a-limited-key-changes-no-wider-key")
forbid (
  principal is Key,
  action == Action::"api_keys:update",
  resource is Key
)
when
{
  (!principal.allowed_ips.isEmpty() && resource.allowed_ips.isEmpty()) ||
  (context has resource_within_caller_ips &&
   !context.resource_within_caller_ips)
};

// This says nothing of other keys: one that it makes may outlive it.
@id("expiry.no-key-extends-itself-directly")
forbid (
  principal is Key,
  action == Action::"api_keys:update",
  resource
)
when { principal == resource && principal has expires_at }
unless
{
  context.key has expires_at && context.key.expires_at <= principal.expires_at
};

// The limits above are on actions, so the routes must ask for those.
@id("key-limits.the-update-route-asks-to-update")
@routes("PATCH /v1/api-keys/{id}")
forbid (principal, action, resource)
unless { action == Action::"api_keys:update" };

@id("key-limits.the-rotate-route-asks-to-rotate")
@routes("POST /v1/api-keys/{id}/rotate")
forbid (principal, action, resource)
unless { action == Action::"api_keys:rotate" };
