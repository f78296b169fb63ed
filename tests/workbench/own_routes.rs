//! The server's own routes ask for fixed actions, and the commands say so when the table does not.

use sendry_authz::policy::{PolicySet, own_routes};

use super::folder::{Folder, ROUTES};

const REVOKE: &str = "DELETE /v1/api-keys/{id}";

/// The route repointed, dropped, and taken over for one key.
fn misstated() -> [Folder; 3] {
    let [repointed, shadowed] = [Folder::shipped(), Folder::shipped()];
    repointed.repoint(REVOKE, "api_keys:transfer");
    shadowed.append(ROUTES, "DELETE\t/v1/api-keys/key_1\tapi_keys:transfer\n");
    [
        repointed,
        Folder::edited(ROUTES, "DELETE\t/v1/api-keys/{id}\tapi_keys:revoke\n", ""),
        shadowed,
    ]
}

#[test]
fn the_shipped_table_lists_every_own_route() {
    let policy_set = PolicySet::load(&Folder::shipped().location()).unwrap();
    assert_eq!(own_routes().iter().count(), 9);
    assert!(own_routes().iter().all(|own| policy_set.routes().iter().any(|it| it == own)));
}

#[test]
fn a_table_that_misstates_one_loads_but_fails_check() {
    let why = "the server's own route always asks for api_keys:revoke";
    for folder in misstated() {
        folder.policy("check --solver ./missing").exits(1).says(why);
        folder.policy("explain emails:send --principal full_access").exits(0).says(why);
    }
    let renamed = Folder::edited(ROUTES, "/v1/api-keys/{id}/usage", "/v1/api-keys/{key}/usage/");
    renamed.policy("check --solver ./missing").exits(0);
}

#[test]
#[ignore = "needs cvc5"]
fn a_proof_covers_what_the_server_asks_for() {
    for folder in misstated() {
        folder.remove("policies/invariants").write(
            "policies/invariants/a.cedar",
            r#"@routes("DELETE /v1/api-keys/key_1") forbid (principal is Key, action, resource);"#,
        );
        folder
            .policy("prove")
            .exits(1)
            .says("REFUTED")
            .says("asks for api_keys:revoke")
            .says(REVOKE);
    }
}

#[test]
#[ignore = "needs cvc5"]
fn a_diff_says_that_the_server_is_unchanged() {
    let [repointed, dropped, _] = misstated();
    for folder in [repointed, dropped] {
        folder
            .diff_from(&Folder::shipped(), &[])
            .exits(0)
            .says(&format!("narrower {REVOKE} (api_keys:revoke → "))
            .says(&format!("equal    {REVOKE} on this server (still asks for api_keys:revoke"));
    }
}
