// Copy data/embargo.json to entities/data/. In entities/schema.cedarschema, add
// the first line at the end, and the second to `SendRequest`:
//
//   entity List { items: Set<String> };
//   country?: String,
@id("legal.embargo")
@code("country_embargoed")
@message("Mail cannot be sent to this country.")
forbid (
  principal,
  action == Action::"emails:send",
  resource
)
when { context has country && List::"embargo".items.contains(context.country) };
