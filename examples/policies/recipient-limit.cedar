// A rule on a context field of your own. First add this line to `SendRequest` in
// entities/schema.cedarschema:
//
//   recipients?: Long,
//
// The mail service can then pass "context": {"recipients": 120}.
@id("abuse.recipient-limit")
@code("too_many_recipients")
@message("On the free plan, an email can have at most 50 recipients.")
forbid (
  principal,
  action == Action::"emails:send",
  resource
)
when
{
  resource.plan == Plan::"free" &&
  context has recipients &&
  context.recipients > 50
};
