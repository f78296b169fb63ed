@id("disabled.a-disabled-key-does-nothing")
forbid (
  principal is Key,
  action,
  resource
)
when { principal.disabled };

@id("allowed-actions.a-limited-key-does-only-what-it-lists")
forbid (
  principal is Key,
  action,
  resource
)
when
{
  principal has allowed_actions && !principal.allowed_actions.contains(action)
};

@id("allowed-actions.a-limited-key-obtains-no-wider-key")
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

@id("allowed-actions.a-limited-key-changes-no-wider-key")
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

@id("allowed-domains.a-limited-key-sends-from-no-other-domain")
forbid (
  principal is Key,
  action == Action::"emails:send",
  resource
)
when
{
  principal has allowed_domains &&
  context has from_domain &&
  !principal.allowed_domains.contains(context.from_domain)
};

@id("allowed-domains.no-send-goes-unchecked")
forbid (
  principal is Key,
  action == Action::"emails:send",
  resource
)
when { principal has allowed_domains }
unless { context has from_domain || context.checks_domains };

@id("allowed-domains.a-limited-key-obtains-no-wider-key")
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

@id("allowed-domains.a-limited-key-changes-no-wider-key")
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

@id("rate-limit.a-limited-key-obtains-no-faster-key")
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

@id("rate-limit.a-limited-key-changes-no-faster-key")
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
