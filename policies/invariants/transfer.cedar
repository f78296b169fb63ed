@id("transfer.never-by-a-key")
forbid (
  principal is Key,
  action == Action::"api_keys:transfer",
  resource
);

@id("transfer.no-key-reaches-the-route")
@routes("POST /v1/api-keys/{id}/transfer")
forbid (
  principal is Key,
  action,
  resource
);

@id("transfer.needs-admin-rights-on-both-sides")
forbid (
  principal is User,
  action == Action::"api_keys:transfer",
  resource
)
unless
{
  resource.org == principal.org &&
  principal has role &&
  [Role::"owner", Role::"admin"].contains(principal.role) &&
  context has target_role &&
  [Role::"owner", Role::"admin"].contains(context.target_role)
};
