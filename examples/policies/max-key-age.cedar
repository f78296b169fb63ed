// Refuses keys that are older than 90 days. Rotation keeps created_at, so the
// way out is a new key.
@id("hygiene.max-key-age")
@code("key_too_old")
@message("This API key is more than 90 days old. Create a new one.")
forbid (
  principal is Key,
  action,
  resource
)
when { context.now.durationSince(principal.created_at) > duration("90d") };
