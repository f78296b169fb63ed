// The keys of a suspended organization stop working.
@id("suspension.keys")
@code("org_suspended")
@message("This organization is suspended.")
forbid (
  principal is Key,
  action,
  resource
)
when { principal.org.suspended };

// Its people can still look around, settle the bill and revoke a leaked key.
@id("suspension.people")
@code("org_suspended")
@message("This organization is suspended.")
forbid (
  principal is User,
  action,
  resource
)
when { principal.org.suspended }
unless
{
  action in [Action::"read_only",
   Action::"audit_events:read",
   Action::"billing:write",
   Action::"api_keys:revoke"]
};

// A key that moved in would stop working and could not move out again. Only the
// target's own admins are told why.
@id("suspension.arrivals")
@code("org_suspended")
@message("The target organization is suspended.")
forbid (
  principal,
  action == Action::"api_keys:transfer",
  resource
)
when
{
  context.target.suspended &&
  context has target_role &&
  context.target_role != Role::"member"
};
