// These hold whatever numbers plans.json has.
@id("plans.no-create-passes-the-limit")
forbid (
  principal,
  action == Action::"api_keys:create",
  resource
)
when
{ resource.plan has max_keys && context.key_count >= resource.plan.max_keys };

@id("plans.no-transfer-passes-the-limit")
forbid (
  principal,
  action == Action::"api_keys:transfer",
  resource
)
when
{
  context.target.plan has max_keys &&
  context.key_count >= context.target.plan.max_keys
};

// Only api_keys:create sees the count and the new key, so the route must ask for it.
@id("plans.the-create-route-asks-to-create")
@routes("POST /v1/api-keys")
forbid (principal, action, resource)
unless { action == Action::"api_keys:create" };
