// Nobody reaches into another organization. The answer is not_found with no
// message of its own, so that "not yours" reads exactly like "does not exist".
@id("isolation.own-organization")
@code("not_found")
forbid (principal, action, resource)
unless { resource in principal.org };

@id("isolation.members-only")
@code("not_found")
forbid (
  principal is User,
  action,
  resource
)
unless { principal has role };
