// What a service must do when it acts on an allow. These permits grant nothing:
// each one that matches adds its @obligation_NAME values to the answer.
@id("obligations.captured-mail")
@obligation_delivery("capture")
@obligation_verify_domain("false")
permit (
  principal is Key,
  action == Action::"obligations",
  resource
)
when { principal.mode == Mode::"test" };

@id("obligations.delivered-mail")
@obligation_delivery("live")
@obligation_verify_domain("true")
permit (
  principal,
  action == Action::"obligations",
  resource
)
unless { principal is Key && principal.mode == Mode::"test" };
