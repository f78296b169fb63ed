//! Every parameter of libpq, its environment variable, and the values that can be accepted.

use crate::domain::InvalidValue;

pub struct Parameter {
    pub name: &'static str,
    /// Empty if it has none.
    pub variable: &'static str,
    values: Values,
}

enum Values {
    Any,
    Integer,
    OneOf(&'static [&'static str]),
    /// Any other value asks for what the driver cannot do. The text says so, and what to write.
    Only(&'static [&'static str], &'static str),
}

use Values::{Any, Integer, OneOf, Only};

const SSL_MODES: &[&str] = &["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];
const NO_CRL: Values = Only(
    &[],
    "revocation lists are not checked. Leave it out, and put only authorities that you still \
     trust in sslrootcert",
);
const PASSWORD_ONLY: Values =
    Only(&[], "this way to log in is not supported. Write password, or sslcert and sslkey");

const fn row(name: &'static str, variable: &'static str, values: Values) -> Parameter {
    Parameter { name, variable, values }
}

pub const PARAMETERS: &[Parameter] = &[
    // Honoured.
    row("host", "PGHOST", Any),
    row("hostaddr", "PGHOSTADDR", Any),
    row("port", "PGPORT", Any),
    row("dbname", "PGDATABASE", Any),
    row("user", "PGUSER", Any),
    row("password", "PGPASSWORD", Any),
    row("passfile", "PGPASSFILE", Any),
    row("service", "PGSERVICE", Any),
    row("servicefile", "PGSERVICEFILE", Any),
    row("connect_timeout", "PGCONNECT_TIMEOUT", Integer),
    row("options", "PGOPTIONS", Any),
    row("application_name", "PGAPPNAME", Any),
    row("fallback_application_name", "", Any),
    row("sslmode", "PGSSLMODE", OneOf(SSL_MODES)),
    row("sslrootcert", "PGSSLROOTCERT", Any),
    row("sslcert", "PGSSLCERT", Any),
    row("sslkey", "PGSSLKEY", Any),
    // Ignored, since no protection depends on them.
    row("client_encoding", "PGCLIENTENCODING", Any),
    row("keepalives", "", Integer),
    row("keepalives_idle", "", Integer),
    row("keepalives_interval", "", Integer),
    row("keepalives_count", "", Integer),
    row("tcp_user_timeout", "", Integer),
    row("load_balance_hosts", "PGLOADBALANCEHOSTS", OneOf(&["disable", "random"])),
    row("sslnegotiation", "PGSSLNEGOTIATION", OneOf(&["postgres", "direct"])),
    row("sslcompression", "PGSSLCOMPRESSION", Any),
    row("sslpassword", "", Any),
    row("sslkeylogfile", "", Any),
    row("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION", Any),
    row("max_protocol_version", "PGMAXPROTOCOLVERSION", Any),
    row("krbsrvname", "PGKRBSRVNAME", Any),
    row("gsslib", "PGGSSLIB", Any),
    row("gssdelegation", "PGGSSDELEGATION", Any),
    // Refused, wholly or for some values.
    row(
        "target_session_attrs",
        "PGTARGETSESSIONATTRS",
        Only(
            &["any", "read-write", "primary", "prefer-standby"],
            "a standby can miss revocations. Write target_session_attrs=read-write",
        ),
    ),
    row(
        "channel_binding",
        "PGCHANNELBINDING",
        Only(
            &["disable", "prefer"],
            "channel binding is not supported. Write channel_binding=prefer&sslmode=verify-full, \
             which proves the server by its certificate",
        ),
    ),
    row(
        "gssencmode",
        "PGGSSENCMODE",
        Only(
            &["disable", "prefer"],
            "GSSAPI is not supported. Write gssencmode=disable&sslmode=verify-full",
        ),
    ),
    row(
        "require_auth",
        "PGREQUIREAUTH",
        Only(
            &[],
            "the server chooses the method. Leave it out, write sslmode=verify-full, and set the \
             method in pg_hba.conf",
        ),
    ),
    row(
        "requirepeer",
        "PGREQUIREPEER",
        Only(
            &[],
            "a socket's owner is not checked. Leave it out, and write as host a directory that \
             only the server can write to",
        ),
    ),
    row(
        "sslcertmode",
        "PGSSLCERTMODE",
        Only(
            &["allow", "disable"],
            "whether the server asks for a certificate is not checked. Write sslcertmode=allow, \
             and clientcert=verify-full in pg_hba.conf",
        ),
    ),
    row("sslcrl", "PGSSLCRL", NO_CRL),
    row("sslcrldir", "PGSSLCRLDIR", NO_CRL),
    row(
        "sslsni",
        "PGSSLSNI",
        Only(
            &["1"],
            "a host's name is always sent. Write sslsni=1, and an IP address to send none",
        ),
    ),
    row(
        "ssl_min_protocol_version",
        "PGSSLMINPROTOCOLVERSION",
        Only(
            &["TLSv1", "TLSv1.1", "TLSv1.2"],
            "TLS 1.2 is always offered beside 1.3. Write ssl_min_protocol_version=TLSv1.2, and \
             set the higher minimum in postgresql.conf",
        ),
    ),
    row(
        "min_protocol_version",
        "PGMINPROTOCOLVERSION",
        Only(&["3.0"], "only protocol 3.0 is supported. Write min_protocol_version=3.0"),
    ),
    row(
        "replication",
        "",
        Only(&["0", "false", "off", "no"], "an ordinary connection is needed. Leave it out"),
    ),
    row("scram_client_key", "", PASSWORD_ONLY),
    row("scram_server_key", "", PASSWORD_ONLY),
    row("oauth_issuer", "", PASSWORD_ONLY),
    row("oauth_client_id", "", PASSWORD_ONLY),
    row("oauth_client_secret", "", PASSWORD_ONLY),
    row("oauth_scope", "", PASSWORD_ONLY),
];

impl Parameter {
    pub fn named(name: &str) -> Option<&'static Self> {
        PARAMETERS.iter().find(|parameter| parameter.name == name)
    }

    pub fn check(&self, value: &str) -> Result<(), InvalidValue> {
        let among = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(value));
        Err(InvalidValue(match self.values {
            // Also when empty: a variable that a template left unfilled must not turn TLS off.
            OneOf(words) if !among(words) => format!("must be one of {}", words.join(", ")),
            _ if value.is_empty() => return Ok(()),
            Integer if value.trim().parse::<i32>().is_err() => "must be a whole number".into(),
            Only(words, why) if !among(words) => format!("cannot be honoured: {why}"),
            _ => return Ok(()),
        }))
    }
}
