// The scope ladder: a key may do all that its scope and the scopes below it may.
// The schema puts each action in the group of the lowest scope that may do it.
@id("scope.read-only")
permit (
  principal is Key,
  action in Action::"read_only",
  resource
);

@id("scope.sending-access")
permit (
  principal is Key,
  action in Action::"sending_access",
  resource
)
when
{
  principal.scope == Scope::"sending_access" ||
  principal.scope == Scope::"full_access"
};

@id("scope.full-access")
permit (
  principal is Key,
  action in Action::"full_access",
  resource
)
when { principal.scope == Scope::"full_access" };
