// In entities/schema.cedarschema, take "domains:delete" out of its list, and add:
//
//   entity Domain in [Org] { locked: Bool };
//   action "domains:delete" in ["full_access", "deletes"]
//   appliesTo { principal: [Key, User], resource: [Org, Domain], context: Request };
//
// `Org` stays so that a gateway, which knows no domain, can ask first. The
// service then asks with "resource": {"type": "Domain", "id": …, "attributes": …}.
@id("domains.locked")
@code("domain_locked")
@message("This domain is locked. Unlock it before you delete it.")
forbid (
  principal,
  action == Action::"domains:delete",
  resource is Domain
)
when { resource.locked };
