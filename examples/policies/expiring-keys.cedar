// A key that expires cannot outlive itself through another: each key that it
// creates, changes or rotates must expire no later than it does.
@id("expiry.makes-no-longer-lived-key")
@message("A key that expires can only create, change or rotate keys that expire no later.")
forbid (
  principal is Key,
  action in
    [Action::"api_keys:create",
     Action::"api_keys:update",
     Action::"api_keys:rotate"],
  resource
)
when { principal has expires_at }
unless
{
  principal has expires_at &&
  context.key has expires_at &&
  context.key.expires_at <= principal.expires_at
};

// That must hold before a change too. Else it could shorten a lasting key, rotate
// it, and keep a secret that lasts once the owner restores the expiry.
@id("expiry.no-takeover")
@message("A key that expires can only change keys that already expire no later.")
forbid (
  principal is Key,
  action == Action::"api_keys:update",
  resource is Key
)
when { principal has expires_at }
unless
{
  principal has expires_at &&
  resource has expires_at &&
  resource.expires_at <= principal.expires_at
};
