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

// The key that it changes must lie within its limit before the change too. Else
// it could narrow a wider key, rotate it, and keep a secret that works anywhere
// once the owner restores the list.
@id("address.no-takeover")
@message("A key that is limited by address can only change keys whose allowed_ips already lie within its own.")
forbid (
  principal is Key,
  action == Action::"api_keys:update",
  resource is Key
)
unless
{
  if
    context has resource_within_caller_ips
  then
    context.resource_within_caller_ips
  // For a schema without that field. Cedar can only compare whole entries, and a
  // list that stays as it is has been judged by address.no-escape.
  else
    principal.allowed_ips.isEmpty() ||
    context.key.allowed_ips == resource.allowed_ips ||
    (!resource.allowed_ips.isEmpty() &&
     principal.allowed_ips.containsAll(resource.allowed_ips))
};
