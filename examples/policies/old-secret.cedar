// Otherwise whoever holds a secret in its grace period could outlast it.
@id("rotation.old-secret")
@code("old_secret")
@message("A secret that was rotated away cannot create, change or rotate keys.")
forbid (
  principal is Key,
  action in
    [Action::"api_keys:create",
     Action::"api_keys:update",
     Action::"api_keys:rotate"],
  resource
)
when { context.old_secret };
