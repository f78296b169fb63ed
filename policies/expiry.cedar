// A key may bring its own expiry forward, but not postpone or remove it itself.
// Nor may a key that it made: see lineage.cedar. A key that it makes may outlive
// it, unless you add the example expiring-keys.
@id("expiry.no-self-extension")
@message("A key cannot extend its own expiry.")
forbid (
  principal is Key,
  action == Action::"api_keys:update",
  resource is Key
)
when { principal == resource && resource has expires_at }
unless
{ context.key has expires_at && context.key.expires_at <= resource.expires_at };
