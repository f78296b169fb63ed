// What each scope may do at most; a member counts as read_only. These name
// actions and routes and use no action group, so neither a move in the schema
// nor a change to the route table can lower the bar. A new action needs
// full_access until it is listed here.
@id("read-only.only-fetches")
forbid (principal, action, resource)
when
{
  (principal is Key && principal.scope == Scope::"read_only") ||
  (principal is User &&
   !(principal has role &&
    [Role::"owner", Role::"admin"].contains(principal.role)))
}
unless
{
  [Action::"analytics:read",
   Action::"api_keys:read",
   Action::"audiences:read",
   Action::"audit_log:read",
   Action::"automations:read",
   Action::"billing:read",
   Action::"campaigns:read",
   Action::"contacts:read",
   Action::"deliverability:read",
   Action::"domains:read",
   Action::"emails:read",
   Action::"events:read",
   Action::"exports:read",
   Action::"inbound:read",
   Action::"ips:read",
   Action::"logs:read",
   Action::"notification_preferences:read",
   Action::"organizations:read",
   Action::"postmaster:read",
   Action::"regions:read",
   Action::"segments:read",
   Action::"smtp:read",
   Action::"status:read",
   Action::"suppression:read",
   Action::"team:read",
   Action::"templates:read",
   Action::"test_emails:read",
   Action::"topics:read",
   Action::"unsubscribes:read",
   Action::"webhooks:read"].contains(
      action
    )
};

@id("read-only.reaches-no-route-that-changes-anything")
@routes("POST /*, PUT /*, PATCH /*, DELETE /*,
         GET /v1/admin/*, GET /v1/audit-events,
         GET /v1/emails/{id}/share, GET /v1/postmaster/credentials")
forbid (principal, action, resource)
when
{
  (principal is Key && principal.scope == Scope::"read_only") ||
  (principal is User &&
   !(principal has role &&
    [Role::"owner", Role::"admin"].contains(principal.role)))
};

@id("sending-access.only-fetches-and-sends")
forbid (
  principal is Key,
  action,
  resource
)
when { principal.scope == Scope::"sending_access" }
unless { [Action::"emails:send", Action::"emails:cancel"].contains(action) }
unless
{
  [Action::"analytics:read",
   Action::"api_keys:read",
   Action::"audiences:read",
   Action::"audit_log:read",
   Action::"automations:read",
   Action::"billing:read",
   Action::"campaigns:read",
   Action::"contacts:read",
   Action::"deliverability:read",
   Action::"domains:read",
   Action::"emails:read",
   Action::"events:read",
   Action::"exports:read",
   Action::"inbound:read",
   Action::"ips:read",
   Action::"logs:read",
   Action::"notification_preferences:read",
   Action::"organizations:read",
   Action::"postmaster:read",
   Action::"regions:read",
   Action::"segments:read",
   Action::"smtp:read",
   Action::"status:read",
   Action::"suppression:read",
   Action::"team:read",
   Action::"templates:read",
   Action::"test_emails:read",
   Action::"topics:read",
   Action::"unsubscribes:read",
   Action::"webhooks:read"].contains(
      action
    )
};

@id("sending-access.reaches-no-route-that-needs-full-access")
@routes("POST /*, PUT /*, PATCH /*, DELETE /*,
         GET /v1/admin/*, GET /v1/audit-events,
         GET /v1/emails/{id}/share, GET /v1/postmaster/credentials")
@except_routes("POST /v1/emails, POST /v1/emails/batch,
                POST /v1/emails/marketing, POST /v1/emails/{id}/cancel")
forbid (
  principal is Key,
  action,
  resource
)
when { principal.scope == Scope::"sending_access" };
