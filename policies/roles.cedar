// What a signed-in person may do in an organization. A session reports the
// highest scope whose group it is granted here.
@id("role.everyone-reads")
permit (
  principal is User,
  action in Action::"read_only",
  resource
)
when { principal has role };

@id("role.admins-manage")
permit (
  principal is User,
  action in [Action::"sending_access", Action::"full_access"],
  resource
)
when
{
  principal has role && [Role::"owner", Role::"admin"].contains(principal.role)
};
