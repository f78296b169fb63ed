// Mail that is really delivered needs a verified `from` domain. A caller that
// does not say whether it is verified gets the obligation to check it itself.
@id("domain.verified-for-live-mail")
@code("domain_not_verified")
@message("The sending domain is not verified. Verify it, or use a test key.")
forbid (
  principal,
  action == Action::"emails:send",
  resource
)
when { context has domain_verified && !context.domain_verified }
unless { principal is Key && principal.mode == Mode::"test" };
