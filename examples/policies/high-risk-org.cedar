// First add this line to `Org` in entities/schema.cedarschema:
//
//   risk?: String,
//
// Then: PATCH /admin/v1/orgs/{id} with {"attributes": {"risk": "high"}}.
@id("abuse.high-risk")
@code("sending_paused")
@message("Live sending is paused for this organization.")
forbid (
  principal,
  action == Action::"emails:send",
  resource
)
when { principal.org has risk && principal.org.risk == "high" }
unless { principal is Key && principal.mode == Mode::"test" };
