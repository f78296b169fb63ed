// Stops live mail from one network. It needs the caller to pass the address.
@id("incident.block-network")
@code("network_blocked")
@message("Sending from this network is blocked.")
forbid (
  principal is Key,
  action == Action::"emails:send",
  resource
)
when
{
  principal.mode == Mode::"live" &&
  context has ip &&
  context.ip.isInRange(ip("203.0.113.0/24"))
};
