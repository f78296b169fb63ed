// Also covers the keys that such a key made. A key that an operator made or
// imported has no person behind it, and keeps working.
@id("people.left")
@code("key_owner_left")
@message("The person who made this API key has left the organization.")
forbid (
  principal is Key,
  action,
  resource
)
when { principal has creator_is_member && !principal.creator_is_member };
