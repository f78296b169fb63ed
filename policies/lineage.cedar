// A key cannot have its limits lifted by a key that it made, at any depth. Cedar
// compares whole entries, so a list of addresses may only lose some.
@id("lineage.maker-keeps-its-limits")
@message("A key cannot lift the limits of a key that made it.")
forbid (
  principal is Key,
  action == Action::"api_keys:update",
  resource is Key
)
when { context.resource_made_caller }
when
{
  (resource has expires_at &&
   !(context.key has expires_at &&
    context.key.expires_at <= resource.expires_at)) ||
  (!resource.allowed_ips.isEmpty() &&
   (context.key.allowed_ips.isEmpty() ||
    !resource.allowed_ips.containsAll(context.key.allowed_ips))) ||
  (resource has allowed_actions &&
   !(context.key has allowed_actions &&
    resource.allowed_actions.containsAll(context.key.allowed_actions) &&
    resource.action_wildcards.containsAll(context.key.action_wildcards))) ||
  (resource has allowed_domains &&
   !(context.key has allowed_domains &&
    resource.allowed_domains.containsAll(context.key.allowed_domains))) ||
  (resource has rate_limit &&
   !(context.key has rate_limit &&
    context.key.rate_limit.requests <= resource.rate_limit.requests &&
    context.key.rate_limit.window_seconds >= resource.rate_limit
      .window_seconds)) ||
  (resource.disabled && !context.key.disabled)
};
