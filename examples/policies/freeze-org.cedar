// Leaves one organization able only to fetch and to revoke a key. Naming it in
// the scope means that the policy costs other organizations nothing.
@id("incident.freeze-org")
@code("org_frozen")
@message("This organization is frozen. Contact support.")
forbid (
  principal,
  action,
  resource in Org::"org_frozen"
)
unless { action in [Action::"read_only", Action::"api_keys:revoke"] };

// Nor does a key move into it.
@id("incident.freeze-org-arrivals")
@code("org_frozen")
@message("The target organization is frozen.")
forbid (
  principal,
  action == Action::"api_keys:transfer",
  resource
)
when { context.target == Org::"org_frozen" && context has target_role };
