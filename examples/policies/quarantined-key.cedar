// Unlike `disabled`, the customer can neither see nor undo this. First add this
// line to `Key` in entities/schema.cedarschema:
//
//   quarantined?: Bool,
@id("incident.quarantine")
@code("key_quarantined")
@message("This API key is on hold. Contact support.")
forbid (
  principal is Key,
  action,
  resource
)
when { principal has quarantined && principal.quarantined };
