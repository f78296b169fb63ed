// The limits allowed_actions, allowed_domains, disabled and rate_limit. Without the
// policies for one of them, it cannot be set, and a key that has it is refused.
@id("disabled.refused")
@code("key_disabled")
@message("This API key is disabled.")
forbid (
  principal is Key,
  action,
  resource
)
when { principal.disabled };

@id("allowed-actions.listed-only")
@code("action_not_allowed")
@message("This API key is limited to other actions.")
forbid (
  principal is Key,
  action,
  resource
)
when { principal has allowed_actions }
unless { principal.allowed_actions.contains(action) };

// A wildcard also covers actions that are added later, so only a key that has
// it can pass it on.
@id("allowed-actions.no-escape")
@message("A key that is limited to some actions can only create, change or rotate keys whose allowed_actions lie within its own.")
forbid (
  principal is Key,
  action in
    [Action::"api_keys:create",
     Action::"api_keys:update",
     Action::"api_keys:rotate"],
  resource
)
when { principal has allowed_actions }
unless
{
  context.key has allowed_actions &&
  principal.allowed_actions.containsAll(context.key.allowed_actions) &&
  principal.action_wildcards.containsAll(context.key.action_wildcards)
};

// As for address.no-takeover.
@id("allowed-actions.no-takeover")
@message("A key that is limited to some actions can only change keys whose allowed_actions already lie within its own.")
forbid (
  principal is Key,
  action == Action::"api_keys:update",
  resource is Key
)
when { principal has allowed_actions }
unless
{
  resource has allowed_actions &&
  principal.allowed_actions.containsAll(resource.allowed_actions) &&
  principal.action_wildcards.containsAll(resource.action_wildcards)
};

// A service that does not name the domain must have said that it checks the
// list itself. The allow carries the list.
@id("allowed-domains.listed-only")
@code("domain_not_allowed")
@message("This API key cannot send from this domain.")
forbid (
  principal is Key,
  action == Action::"emails:send",
  resource
)
when { principal has allowed_domains }
unless
{
  if
    context has from_domain
  then
    principal.allowed_domains.contains(context.from_domain)
  else
    context.checks_domains
};

// The shipped scopes let no such key manage keys. These two hold if yours do.
@id("allowed-domains.no-escape")
@message("A key that is limited to some domains can only create, change or rotate keys whose allowed_domains lie within its own.")
forbid (
  principal is Key,
  action in
    [Action::"api_keys:create",
     Action::"api_keys:update",
     Action::"api_keys:rotate"],
  resource
)
when { principal has allowed_domains }
unless
{
  context.key has allowed_domains &&
  principal.allowed_domains.containsAll(context.key.allowed_domains)
};

@id("allowed-domains.no-takeover")
@message("A key that is limited to some domains can only change keys whose allowed_domains already lie within its own.")
forbid (
  principal is Key,
  action == Action::"api_keys:update",
  resource is Key
)
when { principal has allowed_domains }
unless
{
  resource has allowed_domains &&
  principal.allowed_domains.containsAll(resource.allowed_domains)
};

@id("rate-limit.no-escape")
@message("A key with a rate limit can only create, change or rotate keys that may make no more requests, in no shorter a window.")
forbid (
  principal is Key,
  action in
    [Action::"api_keys:create",
     Action::"api_keys:update",
     Action::"api_keys:rotate"],
  resource
)
when { principal has rate_limit }
unless
{
  context.key has rate_limit &&
  context.key.rate_limit.requests <= principal.rate_limit.requests &&
  context.key.rate_limit.window_seconds >= principal.rate_limit.window_seconds
};

@id("rate-limit.no-takeover")
@message("A key with a rate limit can only change keys that already may make no more requests, in no shorter a window.")
forbid (
  principal is Key,
  action == Action::"api_keys:update",
  resource is Key
)
when { principal has rate_limit }
unless
{
  resource has rate_limit &&
  resource.rate_limit.requests <= principal.rate_limit.requests &&
  resource.rate_limit.window_seconds >= principal.rate_limit.window_seconds
};
