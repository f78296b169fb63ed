//! The list of hosts: names, addresses and socket directories, each with its port.

use std::{fmt, net::IpAddr, path::Path};

use sea_orm::sqlx::postgres::PgConnectOptions;

use super::{settings::Settings, url::FORM};
use crate::store::ConnectError::{self, Config};

const DEFAULT_PORT: u16 = 5432;
const SOCKET_DIRECTORIES: [&str; 3] = ["/var/run/postgresql", "/private/tmp", "/tmp"];

#[derive(Clone)]
pub struct Host {
    pub name: String,
    /// Where to connect. The name then serves only for the certificate and the password file.
    pub address: Option<IpAddr>,
    pub port: u16,
}

impl Host {
    /// Never empty.
    pub fn list(settings: &Settings) -> Result<Vec<Self>, ConnectError> {
        let list = |name| -> Vec<&str> {
            settings.get(name).map_or(Vec::new(), |list| list.split(',').map(str::trim).collect())
        };
        let (names, addresses, ports) = (list("host"), list("hostaddr"), list("port"));
        let count = names.len().max(addresses.len()).max(1);
        if !names.is_empty() && !addresses.is_empty() && names.len() != addresses.len() {
            return Err(settings.invalid("hostaddr", "needs one address for each host"));
        }
        if ports.len() > 1 && ports.len() != count {
            return Err(settings.invalid("port", "needs one port, or one for each host"));
        }
        let host = |index: usize| {
            let port = ports.get(index).or(ports.first()).filter(|port| !port.is_empty());
            let port = port.map_or(Ok(DEFAULT_PORT), |port| port.parse()).map_err(|_| {
                let is_variable = settings.is_from_environment("port");
                Config(if is_variable { "PGPORT must be a port number" } else { FORM }.to_owned())
            })?;
            let address = addresses.get(index).filter(|address| !address.is_empty());
            let address: Option<IpAddr> = (address.map(|address| address.parse()).transpose())
                .map_err(|_| settings.invalid("hostaddr", "must be an IP address"))?;
            let name = match (names.get(index).filter(|name| !name.is_empty()), address) {
                (Some(name), _) => name.trim_start_matches('[').trim_end_matches(']').to_owned(),
                (None, Some(address)) => address.to_string(),
                (None, None) => default_name(port).to_owned(),
            };
            Ok(Self { name, address, port })
        };
        (0..count).map(host).collect()
    }

    /// `@` starts a name in Linux's abstract namespace.
    pub fn is_socket(&self) -> bool {
        self.name.starts_with(['/', '@'])
    }

    /// One host for each address of a name that has several: they may be different servers.
    pub async fn resolve(&self) -> std::io::Result<Vec<Self>> {
        if self.is_socket() || self.address.is_some() {
            return Ok(vec![self.clone()]);
        }
        let found = tokio::net::lookup_host((self.name.as_str(), self.port)).await?;
        let mut addresses: Vec<IpAddr> = found.map(|address| address.ip()).collect();
        addresses.dedup();
        if addresses.len() < 2 {
            return Ok(vec![self.clone()]);
        }
        Ok(addresses.into_iter().map(|ip| Self { address: Some(ip), ..self.clone() }).collect())
    }

    pub fn apply(&self, options: PgConnectOptions) -> PgConnectOptions {
        let options = options.host(&self.name).port(self.port);
        match (self.name.strip_prefix('@'), self.address) {
            (Some(name), _) => options.socket(format!("\0{name}")),
            (None, Some(address)) => options.hostaddr(address),
            (None, None) => options,
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, address, port } = self;
        match (self.is_socket(), name.contains(':')) {
            (true, _) => write!(f, "{name}/.s.PGSQL.{port}")?,
            (false, true) => write!(f, "[{name}]:{port}")?,
            (false, false) => write!(f, "{name}:{port}")?,
        }
        let address = address.filter(|address| address.to_string() != *name);
        address.map_or(Ok(()), |address| write!(f, " ({address})"))
    }
}

fn default_name(port: u16) -> &'static str {
    let has_socket = |folder: &&str| Path::new(folder).join(format!(".s.PGSQL.{port}")).exists();
    SOCKET_DIRECTORIES.into_iter().find(has_socket).unwrap_or("localhost")
}
