// A key with allowed_ips works only from those addresses. An unknown address
// counts as outside them.
@id("address.listed-only")
@code("ip_not_allowed")
@message("This API key cannot be used from this address.")
forbid (
  principal is Key,
  action,
  resource
)
unless { principal.allowed_ips.isEmpty() || context.ip_listed };

// Nor can it get around the limit, through itself or through another key.
@id("address.no-escape")
@message("A key that is limited by address can only create, change or rotate keys whose allowed_ips lie within its own.")
forbid (
  principal is Key,
  action in
    [Action::"api_keys:create",
     Action::"api_keys:update",
     Action::"api_keys:rotate"],
  resource
)
unless { context.key.within_caller_ips };
