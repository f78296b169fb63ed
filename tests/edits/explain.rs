//! `policy explain` for stored principals and logged requests.

use super::{LOG, NO_SENDING, Traffic};

#[tokio::test]
async fn a_stored_key_or_user_is_explained_with_its_own_facts() {
    let traffic = Traffic::new().await;
    let sending = |id: &str| traffic.policy(&format!("explain emails:send --key {id}"));
    traffic.add_rule(NO_SENDING);
    sending(&traffic.paying.id).exits(0).says("ALLOW");
    sending(&traffic.sender.id).says("DENY").says(
        r#"free.no-sending: `principal.org.plan == Plan::"free"` is true, as principal.org.plan is Plan::"free""#,
    );
    traffic.deployment.cli(&["key", "revoke", &traffic.paying.id]).await;
    sending(&traffic.paying.id).says("The key is revoked");
    sending("key_unknown").exits(1).says("key_unknown");
    sending(&traffic.sender.secret).says("is a secret").never_says(&traffic.sender.secret[8..]);

    let pro = traffic.deployment.org("pro").await;
    let user = traffic.deployment.user(&[(&traffic.free, "owner"), (&pro, "member")]).await;
    let creating = format!("explain api_keys:create --user {}", user.id);
    traffic.policy(&creating).says("plan_limit_reached");
    traffic.policy(&format!("{creating} --org {pro}")).says("insufficient_scope");
}

#[tokio::test]
async fn a_past_decision_is_explained_from_the_log() {
    let traffic = Traffic::new().await;
    let past = |id: &str| traffic.policy(&format!("explain --request-id {id} --log {LOG}"));
    let refused = past(&format!("{}-domain-0", traffic.paying.id)).exits(0);
    refused.says("insufficient_scope at").says("under these files").says("the scope full_access");

    traffic.add_rule(NO_SENDING);
    let sent = past(&format!("{}-emails-3", traffic.sender.id));
    sent.says("DENY").says("allow by").says("under other files").says("because:");
    past("req_none").exits(1).says("no whole line");
}
