//! The published Python SDK, unchanged, through nginx to the server and the example service.

use tokio::process::Command;

use super::{
    mail_service,
    rig::{Hosted, Kind, Proxy, TRUST_LOOPBACK, remote_layer},
};
use crate::support::{Deployment, python};

#[tokio::test]
#[ignore = "needs nginx, and Python with the sendry package"]
async fn the_python_sdk_manages_keys_and_sends_mail_through_nginx() {
    let deployment = Deployment::new().await;
    let server = deployment.serve(&TRUST_LOOPBACK).await;
    let key = deployment.key(&deployment.org("pro").await, "full_access").await;
    let layer = remote_layer(&server.url, &deployment.service_token);
    let service = Hosted::start(mail_service::router(layer, vec!["example.com".into()])).await;
    let proxy =
        Proxy::start(Kind::Nginx, &server.url, &service.url, &deployment.service_token).await;

    let mut python = Command::new(python());
    python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/gateways/sdk_walkthrough.py"));
    python.envs([("SENDRY_URL", &*proxy.url), ("SENDRY_KEY", &key.secret), ("no_proxy", "*")]);
    let output = python.output().await.expect("this test needs Python");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), "done");
}
