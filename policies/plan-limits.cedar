// An organization holds no more keys than its plan allows; entities/plans.json
// has the numbers. Every key that is not revoked counts. Only arrivals are
// checked, so after a downgrade the existing keys keep working.
@id("plan.limit-on-create")
@code("plan_limit_reached")
@message("This organization has all the API keys that its plan allows. Revoke one or upgrade.")
forbid (
  principal,
  action == Action::"api_keys:create",
  resource
)
when
{ resource.plan has max_keys && context.key_count >= resource.plan.max_keys };

@id("plan.limit-on-arrival")
@code("plan_limit_reached")
@message("The target organization has all the API keys that its plan allows.")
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
