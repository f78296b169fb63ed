// Moving a key to another organization takes a person with admin rights on both
// sides. Nothing else grants it: without this file nobody can transfer.
@id("transfer.by-admins")
permit (
  principal is User,
  action == Action::"api_keys:transfer",
  resource
)
when
{
  principal has role && [Role::"owner", Role::"admin"].contains(principal.role)
};

// A target that does not exist has no admins, so it gets the same answer.
@id("transfer.admin-of-target")
@message("You must be an owner or admin of the target organization.")
forbid (
  principal is User,
  action == Action::"api_keys:transfer",
  resource
)
unless
{
  context has target_role &&
  [Role::"owner", Role::"admin"].contains(context.target_role)
};

@id("transfer.needs-a-session")
@code("session_required")
@message("An API key cannot transfer keys. Sign in and use the session.")
forbid (
  principal is Key,
  action == Action::"api_keys:transfer",
  resource
);
