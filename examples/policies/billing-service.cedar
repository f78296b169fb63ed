// The name is the one given to `service create --name`. A gateway is a service
// too, so let these routes pass it by, or list its name here.
//
// The shipped suites expect `billing:write` from any service: add
// "!billing:write" to the `actions` of the cases that then fail.
@id("services.billing-only")
@message("This cannot be done through this service.")
forbid (
  principal,
  action == Action::"billing:write",
  resource
)
unless { context has asked_by && context.asked_by == "billing" };
