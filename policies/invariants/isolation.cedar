@id("isolation.nobody-acts-in-another-organization")
forbid (principal, action, resource)
unless
{
  (resource is Org && resource == principal.org) ||
  (resource is Key && resource.org == principal.org) ||
  (!(resource is Org || resource is Key) && resource in principal.org)
};

// Any other action would not see whose key the path names.
@id("isolation.the-routes-that-read-keys-ask-to-read-keys")
@routes("GET /v1/api-keys/*")
forbid (principal, action, resource)
unless { action == Action::"api_keys:read" };

@id("isolation.an-outsider-does-nothing")
forbid (
  principal is User,
  action,
  resource
)
unless { principal has role };

@id("suspension.no-key-of-a-suspended-organization-works")
forbid (
  principal is Key,
  action,
  resource
)
when { principal.org.suspended };
