// A test key can never lead to real delivery. It must not get hold of a live
// key, disturb one, or invite a person who could.
@id("test-mode.creates-test-keys-only")
@message("A test key cannot create a live key.")
forbid (
  principal is Key,
  action == Action::"api_keys:create",
  resource
)
when { principal.mode == Mode::"test" && context.key.mode == Mode::"live" };

@id("test-mode.leaves-live-keys-alone")
@message("A test key cannot change, rotate or revoke a live key.")
forbid (
  principal is Key,
  action in
    [Action::"api_keys:update",
     Action::"api_keys:rotate",
     Action::"api_keys:revoke"],
  resource is Key
)
when { principal.mode == Mode::"test" && resource.mode == Mode::"live" };

@id("test-mode.leaves-the-team-alone")
@message("A test key cannot change the team.")
forbid (
  principal is Key,
  action in [Action::"team:write", Action::"team:delete"],
  resource
)
when { principal.mode == Mode::"test" };
