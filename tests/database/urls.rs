//! libpq's URLs and variables: several hosts, sockets, files of settings, and refusals.

use std::{fs, net::TcpListener, os::unix::fs::PermissionsExt};

use nix::sys::signal::Signal;

use crate::support::{Cluster, Database, Deployment};

pub type Variables<'a> = &'a [(&'a str, &'a str)];

/// Runs `org list` with the deployment's folder as home. The error is its message.
pub fn open(deployment: &Deployment, url: &str, variables: Variables) -> Result<(), String> {
    let mut command = deployment.command(&["org", "list", "--database-url", url]);
    command.env_clear().env("HOME", deployment.path("")).envs(variables.iter().copied());
    let output = command.output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(!message.contains("hunter2"), "{message}");
    if output.status.success() { Ok(()) } else { Err(message) }
}

#[track_caller]
pub fn assert_refused(outcome: Result<(), String>, cause: &str) {
    let message = outcome.expect_err(cause);
    assert!(message.contains(cause), "no {cause:?} in: {message}");
}

#[tokio::test]
async fn what_cannot_be_honoured_is_refused_with_what_to_write() {
    let deployment = Deployment::new().await;
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("postgres://me:hunter2@{}/db", silent.local_addr().unwrap());
    for (name, variable, value, advice) in [
        ("channel_binding", "PGCHANNELBINDING", "require", "channel_binding=prefer&sslmode="),
        ("gssencmode", "PGGSSENCMODE", "require", "gssencmode=disable&sslmode="),
        ("require_auth", "PGREQUIREAUTH", "scram-sha-256", "pg_hba.conf"),
        ("requirepeer", "PGREQUIREPEER", "postgres", "only the server can write"),
        ("sslcertmode", "PGSSLCERTMODE", "require", "sslcertmode=allow"),
        ("sslcrl", "PGSSLCRL", "root.crl", "Leave it out"),
        ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", "TLSv1.3", "postgresql.conf"),
        ("target_session_attrs", "PGTARGETSESSIONATTRS", "standby", "=read-write"),
        ("sslmode", "PGSSLMODE", "verify_full", "verify-full"),
        ("connect_timeout", "PGCONNECT_TIMEOUT", "5s", "whole number"),
        ("hostaddr", "PGHOSTADDR", "hunter2", "IP address"),
    ] {
        let in_url = open(&deployment, &format!("{url}?{name}={value}"), &[]);
        assert_refused(in_url.clone(), &format!("its {name}"));
        assert_refused(in_url, advice);
        assert_refused(open(&deployment, &url, &[(variable, value)]), variable);
    }
    for (query, cause) in [
        ("sslmode=", "must be one of"),
        ("sslrootcert=system&sslmode=require", "Write sslmode=verify-full"),
        ("sslnegotiation=direct", "Write sslmode=verify-full"),
        ("port=1,2", "one for each host"),
        ("password=a&port=hunter2", "not of the form"),
        ("password=a&sslmode=hunter2", "must be one of"),
        ("sslpassword=a&hunter2", "unknown parameter"),
        ("pass%77ord=a&hunter2", "unknown parameter"),
        ("user=me%00hunter2", "%00"),
        ("service=missing", "no service file"),
    ] {
        assert_refused(open(&deployment, &format!("{url}?{query}"), &[]), cause);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's programs"]
async fn sockets_variables_and_files_of_settings_work_as_in_libpq() {
    let mut cluster = Cluster::create("");
    let (port, folder) = (cluster.port, cluster.path("data").display().to_string());
    let sockets = format!("unix_socket_directories = '{folder},@{folder}'\n");
    fs::write(cluster.path("data/postgresql.auto.conf"), sockets).unwrap();
    let rules = "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n\
                 local all all scram-sha-256\n";
    fs::write(cluster.path("data/pg_hba.conf"), rules).unwrap();
    cluster.start().await;
    let admin = Database { url: format!("{}/postgres", cluster.url()) };
    admin.execute("CREATE ROLE app LOGIN CREATEDB PASSWORD 'hunter2:@'").await;

    let deployment = Deployment::new().await;
    let passwords = format!("#\nother:*:*:*:wrong\nlocalhost:{port}:db:app:hunter2\\:@\r\n");
    deployment.write("passwords", passwords);
    fs::set_permissions(deployment.path("passwords"), fs::Permissions::from_mode(0o600)).unwrap();
    let service = format!("host=127.0.0.1\nport={port}\n# Who\nuser=app\npassword=hunter2:@\n");
    deployment.write(".pg_service.conf", format!("[a]\nuser=a\n[authz]\n{service}[z]\nz\n"));
    let (app, at) = ("postgres://app:hunter2:%40@", format!("127.0.0.1:{port}"));
    let escaped = folder.replace('/', "%2F");
    for url in [
        format!("{app}/db?host={folder}&port={port}"),
        format!("{app}{escaped}:{port}/db?sslmode=require"),
        format!("{app}:{port}/db?host=%40{folder}"),
        format!("{app}/db?host={folder}/missing,127.0.0.1&port={port}"),
        format!("{app}unused.invalid:{port}/db?hostaddr=127.0.0.1"),
        format!("postgresql://app:hunter2:@@{at}/db"),
        format!("{app}{at}/db?connect_timeout=0&target_session_attrs=primary&sslmode=Disable"),
        format!("{app}{at}/db?keepalives=1&channel_binding=prefer&gssencmode=disable&sslsni=1"),
        format!("postgres://app@localhost:{port}/db?hostaddr=127.0.0.1&passfile=passwords"),
        format!("postgres://app@{escaped}:{port}/db?passfile=passwords"),
        "postgres:///db?service=authz".to_owned(),
    ] {
        assert_eq!(open(&deployment, &url, &[]), Ok(()), "{url}");
    }
    let (hosts, port) = (format!("{folder}/missing,{folder}"), port.to_string());
    let variables = [("PGHOST", &*hosts), ("PGPORT", &port), ("PGPASSWORD", "hunter2:@")];
    assert_eq!(open(&deployment, "postgres://app@/db", &variables), Ok(()));
    // The URL comes before the service file, and that before the variables.
    let variables = [("PGSERVICE", "authz"), ("PGUSER", "nobody"), ("PGSSLMODE", "misspelt")];
    assert_eq!(open(&deployment, "postgres:///db?sslmode=disable", &variables), Ok(()));
    let url = format!("{app}{at}/db");
    assert_refused(open(&deployment, &url, &[("PGREQUIRESSL", "1")]), "does not support TLS");
    assert_refused(open(&deployment, &format!("{url}?ssl=true"), &[]), "does not support TLS");
    assert_refused(open(&deployment, &format!("{url}?options=-c+odd%3D1"), &[]), "\"odd\"");
}

#[tokio::test]
#[ignore = "needs PostgreSQL's programs"]
async fn the_writable_host_is_found_among_several() {
    let (mut first, mut second) = (Cluster::create(""), Cluster::create(""));
    first.start().await;
    second.start().await;
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let silent = silent.local_addr().unwrap();
    let [one, two] = [&first, &second].map(|cluster| format!("127.0.0.1:{}", cluster.port));
    let url = |hosts: &str| format!("postgres://postgres@{hosts}/db");
    let (both, deployment) = (url(&format!("{one},{two}")), Deployment::new().await);
    let orgs = async |url: &str| {
        let listed = deployment.cli(&["org", "list", "--database-url", url]).await;
        listed["data"].as_array().unwrap().len()
    };
    // Only the second host's database has an organization, which tells the two apart.
    let real = Deployment::on(Database { url: url(&two) }, tempfile::TempDir::new().unwrap()).await;
    real.org("pro").await;
    assert_eq!(orgs(&both).await, 1, "an existing database comes before a new one");
    assert_eq!(orgs(&url(&format!("{silent},{two}"))).await, 1);
    let impatient = format!("{}?connect_timeout=2", url(&format!("{silent},{two}")));
    let for_ever = [("SENDRY_AUTHZ_DATABASE_TIMEOUT", "1000s")];
    assert_eq!(open(&deployment, &impatient, &for_ever), Ok(()));
    assert_eq!(orgs(&url(&one)).await, 0);
    assert_eq!(orgs(&both).await, 0, "hosts are tried in order");

    let admin = Database { url: format!("{}/postgres", first.url()) };
    admin.execute("ALTER DATABASE db SET default_transaction_read_only = on").await;
    assert_eq!(orgs(&both).await, 1, "a writable primary comes first");
    second.stop(Signal::SIGINT);
    assert_eq!(orgs(&both).await, 0, "a read-only primary is better than none");

    first.stop(Signal::SIGINT);
    fs::write(first.path("data/standby.signal"), "").unwrap();
    first.start().await;
    for url in [both.clone(), format!("{both}_missing")] {
        let refused = open(&deployment, &url, &[]);
        assert_refused(refused.clone(), &format!("{one}: this server is a standby"));
        assert_refused(refused, &format!("{two}: error communicating"));
    }
    second.start().await;
    assert_eq!(orgs(&format!("{both}?target_session_attrs=read-write")).await, 1);
    assert_eq!(orgs(&format!("{both}_missing")).await, 0, "it is created on the primary");
}
