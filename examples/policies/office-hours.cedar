// Deletes only from 09:00 to 17:00 UTC. A leaked key can still be revoked at any
// hour. For UTC+2, write context.now.offset(duration("2h")).toTime().
@id("change-control.office-hours")
@code("outside_office_hours")
@message("Deleting is only possible from 09:00 to 17:00 UTC.")
forbid (
  principal,
  action in Action::"deletes",
  resource
)
unless { action == Action::"api_keys:revoke" }
unless
{
  context.now.toTime() >= duration("9h") &&
  context.now.toTime() < duration("17h")
};
