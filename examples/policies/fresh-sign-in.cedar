// A password sign-in has no second factor, so only a session from
// POST /admin/v1/users/{id}/sessions with {"mfa": true} can meet this.
@id("transfer.fresh-second-factor")
@code("reauthentication_required")
@message("To transfer a key, sign in again with your second factor.")
forbid (
  principal is User,
  action == Action::"api_keys:transfer",
  resource
)
unless
{
  context has session &&
  context.session.mfa &&
  context.session.signed_in_at >= context.now.offset(duration("-10m"))
};
