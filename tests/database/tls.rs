//! TLS to a PostgreSQL that takes nothing else, with throwaway authorities.

use std::fs;

use crate::support::{Cluster, Deployment};

const NEW_KEY: &str = "req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256";
const LEAF: &str = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE";

#[tokio::test]
#[ignore = "needs PostgreSQL's programs and openssl"]
async fn the_servers_certificate_is_verified() {
    let mut cluster = Cluster::create(
        "ssl = on\nssl_cert_file = '../server.crt'\nssl_key_file = '../server.key'\n\
         ssl_ca_file = '../ca.crt'",
    );
    for (name, more) in [
        ("ca", String::new()),
        ("other-ca", String::new()),
        ("server", format!("{LEAF} -addext subjectAltName=IP:127.0.0.1")),
        ("app", LEAF.to_owned()),
    ] {
        let files = format!("-subj /CN={name} -keyout {name}.key -out {name}.crt");
        cluster.run("openssl", &format!("{NEW_KEY} {files} {more}"));
    }
    let rules = "hostssl all postgres 127.0.0.1/32 trust\nhostssl all app 127.0.0.1/32 cert\n";
    fs::write(cluster.path("data/pg_hba.conf"), rules).unwrap();
    cluster.start().await;
    let file = |name: &str| cluster.path(name).display().to_string();
    let url = |who: &str, mode: &str, authority: &str| {
        let (port, authority) = (cluster.port, file(authority));
        format!("postgres://{who}:{port}/authz?sslmode={mode}&sslrootcert={authority}")
    };

    let verified = url("postgres@127.0.0.1", "verify-full", "ca.crt");
    let database = crate::support::Database { url: verified };
    let deployment = Deployment::on(database, tempfile::TempDir::new().unwrap()).await;
    let key = deployment.key(&deployment.org("pro").await, "full_access").await;
    let server = deployment.serve(&[]).await;
    assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
    server.with(&key.secret).delete(&key.path("")).await.expect(200);
    assert_eq!(server.may(&key.secret, "emails:send").await, "unauthorized");

    deployment.database.execute("CREATE ROLE app LOGIN SUPERUSER").await;
    let without_certificate = url("app@127.0.0.1", "verify-full", "ca.crt");
    let certificate = format!("&sslcert={}&sslkey={}", file("app.crt"), file("app.key"));
    for url in [
        format!("{without_certificate}{certificate}"),
        url("postgres@localhost", "verify-ca", "ca.crt"),
        url("postgres@localhost", "require", "ca.crt"),
    ] {
        let orgs = deployment.cli(&["org", "list", "--database-url", &url]).await;
        assert_eq!(orgs["data"].as_array().unwrap().len(), 1);
    }

    for (url, cause) in [
        (url("postgres@127.0.0.1", "verify-full", "other-ca.crt"), "UnknownIssuer"),
        (url("postgres@127.0.0.1", "require", "other-ca.crt"), "UnknownIssuer"),
        (url("postgres@localhost", "verify-full", "ca.crt"), "not valid for name"),
        (url("postgres@127.0.0.1", "verify-full", "missing.crt"), "missing.crt"),
        (url("postgres@127.0.0.1", "disable", "ca.crt"), "no encryption"),
        (without_certificate, "requires a valid client certificate"),
    ] {
        let message = deployment.cli_error(&["org", "list", "--database-url", &url]).await;
        assert!(message.contains(cause), "{url}: {message}");
    }
}
