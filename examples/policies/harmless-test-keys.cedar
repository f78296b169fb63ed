// Under the shipped rules a full_access test key may delete a real domain. With
// this it only fetches, sends to the Test Inbox and manages other test keys.
//
// The shipped suites expect more of a test key: delete the last case of
// tests/test-mode.toml, which this example's suite replaces.
@id("test-mode.changes-nothing-real")
@message("A test key cannot change anything real.")
forbid (
  principal is Key,
  action,
  resource
)
when { principal.mode == Mode::"test" }
unless
{
  action in [Action::"read_only",
   Action::"emails:send",
   Action::"audit_events:read",
   Action::"api_keys:create",
   Action::"api_keys:update",
   Action::"api_keys:rotate",
   Action::"api_keys:revoke"]
};
