@id("lineage.no-key-extends-its-maker")
forbid (
  principal is Key,
  action == Action::"api_keys:update",
  resource is Key
)
when { context.resource_made_caller && resource has expires_at }
unless
{ context.key has expires_at && context.key.expires_at <= resource.expires_at };

@id("lineage.no-key-frees-its-maker")
forbid (
  principal is Key,
  action == Action::"api_keys:update",
  resource is Key
)
when
{
  context.resource_made_caller &&
  ((resource.disabled && !context.key.disabled) ||
   (!resource.allowed_ips.isEmpty() && context.key.allowed_ips.isEmpty()) ||
   (resource has allowed_actions && !(context.key has allowed_actions)) ||
   (resource has rate_limit && !(context.key has rate_limit)) ||
   (resource has allowed_domains && !(context.key has allowed_domains)))
};
