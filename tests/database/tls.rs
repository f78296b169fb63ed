//! TLS to a PostgreSQL that takes nothing else, with throwaway authorities.

use std::fs;

use nix::sys::signal::Signal;

use super::urls::{assert_refused, open};
use crate::support::{Cluster, Deployment, eventually};

const NEW_KEY: &str = "req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256";
const LEAF: &str = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE";

async fn cluster_with_tls() -> Cluster {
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
    cluster
}

#[tokio::test]
#[ignore = "needs PostgreSQL's programs and openssl"]
async fn the_servers_certificate_is_verified() {
    let cluster = cluster_with_tls().await;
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

#[tokio::test]
#[ignore = "needs PostgreSQL's programs and openssl"]
async fn variables_and_default_files_choose_the_authority_as_in_libpq() {
    let (cluster, deployment) = (cluster_with_tls().await, Deployment::new().await);
    let [ours, other, key] =
        ["ca.crt", "other-ca.crt", "ca.key"].map(|name| cluster.path(name).display().to_string());
    let open = |query: &str, variables: &[(&str, &str)]| {
        open(&deployment, &format!("{}/authz?{query}", cluster.url()), variables)
    };
    let text = fs::read_to_string(&ours).unwrap();
    for (query, variables) in [
        ("sslmode=allow", &[][..]),
        ("sslmode=require", &[]),
        ("sslmode=require", &[("PGSSLROOTCERT", &*ours)]),
        ("sslmode=verify-full", &[("PGSSLROOTCERT", &text)]),
        (&format!("sslmode=require&sslrootcert={ours}"), &[("PGSSLROOTCERT", &other)]),
        ("sslrootcert=system", &[("SSL_CERT_FILE", &ours)]),
    ] {
        assert_eq!(open(query, variables), Ok(()), "{query} {variables:?}");
    }
    for (query, variables, cause) in [
        ("sslmode=require", &[("PGSSLROOTCERT", &*other)][..], "certificate: UnknownIssuer"),
        ("", &[("PGSSLMODE", "require"), ("PGSSLROOTCERT", &other)], "UnknownIssuer"),
        ("sslrootcert=system", &[("SSL_CERT_FILE", &other)], "UnknownIssuer"),
        ("", &[("PGSSLROOTCERT", "system"), ("SSL_CERT_FILE", &other)], "UnknownIssuer"),
        ("sslmode=require", &[("PGSSLROOTCERT", "gone.crt")], "PGSSLROOTCERT, gone.crt"),
        ("sslmode=require", &[("PGSSLROOTCERT", &key)], "not a certificate"),
        (&format!("sslcert={ours}&sslkey={ours}"), &[], "openssl pkey"),
    ] {
        assert_refused(open(query, variables), cause);
    }
    deployment.write(".postgresql/root.crt", fs::read(&other).unwrap());
    assert_refused(open("sslmode=require", &[]), "UnknownIssuer");
    deployment.write(".postgresql/root.crt", &text);
    assert_eq!(open("sslmode=verify-full", &[]), Ok(()));
}

#[tokio::test]
#[ignore = "needs PostgreSQL's programs and openssl"]
async fn a_running_server_reads_a_replaced_authority() {
    let (mut cluster, deployment) = (cluster_with_tls().await, Deployment::new().await);
    deployment.write("trusted.crt", fs::read(cluster.path("ca.crt")).unwrap());
    let url = format!("{}/authz?sslmode=verify-full&sslrootcert=trusted.crt", cluster.url());
    let server = deployment.serve(&["--database-url", &url]).await;
    server.anonymous().get("/readyz").await.expect(200);

    cluster.stop(Signal::SIGINT);
    let leaf = LEAF.replace(" ca.", " other-ca.");
    let files = "-subj /CN=server -keyout server.key -out server.crt";
    let names = "-addext subjectAltName=IP:127.0.0.1";
    cluster.run("openssl", &format!("{NEW_KEY} {files} {leaf} {names}"));
    cluster.start().await;
    eventually("the log names the cause", async || server.log().contains("certificate")).await;
    let status = async || server.anonymous().get("/readyz").await.status;
    eventually("the server is not ready", async || status().await == 503).await;

    deployment.write("trusted.crt", fs::read(cluster.path("other-ca.crt")).unwrap());
    eventually("the server is ready again", async || status().await == 200).await;
}
