// A key may bring its own expiry forward, but not postpone or remove it itself.
// Another full_access key may, even one that it made: the example expiring-keys
// forbids that.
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
