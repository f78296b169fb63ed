//! CSV and JSON arrays.

use serde_json::{Value, json};

use super::{OldKey, faults::refusal, import, stored};
use crate::support::{Deployment, start};

const HEADER: &str = "org_id,name,scope,mode,sha256,key_prefix";

/// Fills in `ORG`, `HASH` and `PREFIX`.
fn filled(template: &str, key: &OldKey) -> String {
    let field = |name: &str| key.line[name].as_str().unwrap();
    let text = template.replace("HASH", field("sha256")).replace("ORG", field("org_id"));
    text.replace("PREFIX", field("key_prefix"))
}

#[tokio::test]
async fn every_export_gives_the_same_key() {
    let (deployment, server) = start().await;
    for template in [
        // As psql's COPY writes it.
        "org_id,name,scope,mode,sha256,key_prefix,allowed_ips,created_at,expires_at\n\
         ORG,\"Clé, \"\"A\"\"; B\",read_only,live,\\xHASH,PREFIX,\"{192.0.2.1/32,2001:db8::/32}\",\
         2020-02-03 05:05:06.000123+01,infinity\n",
        "\u{feff}sep=;\r\nAPI keys;;\r\n;;\r\n\
         Name;Org ID;Scope;Mode;SHA-256;Key prefix;Allowed IPs;Created at;Expires at;\r\n\r\n\
         \"Clé, \"\"A\"\"; B\";ORG;Read_Only;LIVE; HASH ;PREFIX;\"192.0.2.1\n\n2001:db8::/32\";\
         2020-02-03T04:05:06Z;;\r\n;;;;;;;;;\r\n\u{1a}",
        "\texpires_at\torg_id\tname\tscope\tmode\tsha256\tkey_prefix\tallowed_ips\tcreated_at\n\
         \t\\N\tORG\tClé, \"A\"; B\tread_only\tlive\tHASH\tPREFIX\t[\"192.0.2.1\", \"2001:db8::/32\"]\t\
         2020-02-03 04:05:06 UTC",
        r#"
        [
          {"org_id": "ORG", "name": "Clé, \"A\"; B", "scope": "read_only", "mode": "live",
           "sha256": "\\xHASH", "key_prefix": "PREFIX", "expires_at": null,
           "allowed_ips": ["192.0.2.1", "2001:db8::/32"], "created_at": "2020-02-03T04:05:06+00:00"}
        ]
        "#,
    ] {
        let org = deployment.org("pro").await;
        let key = OldKey::new(&org);
        assert_eq!(import(&deployment, filled(template, &key)).await["imported"], 1, "{template}");
        let shown = &stored(&deployment, &org).await[0];
        assert_eq!(
            json!(["name", "allowed_ips", "created_at", "expires_at"].map(|field| &shown[field])),
            json!(["Clé, \"A\"; B", ["192.0.2.1", "2001:db8::/32"], "2020-02-03T04:05:06Z", null]),
        );
        let context = json!({ "ip": "192.0.2.1" });
        let question = json!({ "token": key.secret, "action": "emails:read", "context": context });
        assert_eq!(server.outcome(question).await, "allow");
    }
}

#[tokio::test]
async fn an_array_on_one_line_may_be_of_any_length() {
    let deployment = Deployment::new().await;
    let org = deployment.org("enterprise").await;
    let name = "]},🔑".repeat(40);
    let keys: Value = (0..1000).map(|_| OldKey::new(&org).and("name", &*name).line).collect();
    assert_eq!(import(&deployment, keys.to_string()).await["imported"], 1000);
    assert!(stored(&deployment, &org).await.iter().all(|key| key["name"] == name));
}

#[tokio::test]
async fn a_fault_is_named_by_its_place_and_nothing_is_kept() {
    let deployment = Deployment::new().await;
    let org = deployment.org("pro").await;
    let key = OldKey::new(&org);
    let (row, object) = (filled("ORG,A,read_only,live,HASH,PREFIX", &key), &key.line);
    let long = "x".repeat(70_000);
    for (contents, expected) in [
        (format!("{row}\n{HEADER}\n"), "line 1: is not JSON, nor a CSV header"),
        (format!("{HEADER},revoked\n{row},t"), "line 1: unknown field `revoked`"),
        (format!("{HEADER},Mode\n{row},test"), "line 1: has two columns `mode`"),
        ("\norg_id;name\n".to_owned(), "line 2: has no column `scope`"),
        (format!("{HEADER},allowed_ips\n{row}"), "line 2: has only 6 of the header's 7"),
        (format!("{HEADER},allowed_ips\n{row},::1,::2"), "line 2: has a value in column 8"),
        (format!("{HEADER},allowed_ips\n{row},{{NULL}}"), "line 2: `allowed_ips` entry 1 must"),
        (format!("{HEADER},expires_at\n{row},01/02/2030"), "line 2: `expires_at` must be an RFC"),
        (format!("{HEADER}\n{row}\n\"{row}\n{row}"), "line 3: opens a quote that is not closed"),
        (format!("{HEADER}\n{row}\n\n{HEADER}\n{row}"), "line 5: has the same `sha256` as line 2"),
        (format!("[{object},{object}]"), "entry 2: has the same `sha256` as entry 1"),
        (format!("[{object},[]]"), "entry 2: is not a JSON object"),
        (format!("[{object}"), "entry 2: is cut off"),
        (format!("[{object},{{\"name\""), "entry 2: is cut off"),
        (format!("[{object},]"), "entry 2: is not JSON: expected value"),
        (format!("[{object} {object}]"), "entry 2: has no comma"),
        (format!("[{object}]\n[{object}]"), "entry 2: comes after the end"),
        (format!("[{{\"name\": \"{long}\"}}]"), "entry 1: is over 65536 bytes"),
    ] {
        let faults = refusal(&deployment, contents).await;
        assert!(faults.len() == 1 && faults[0].starts_with(expected), "{expected}: {faults:?}");
    }
    let faults = refusal(&deployment, b"[{\"name\": \"Cl\xE9\"}]").await;
    assert!(faults[0].starts_with("entry 1: is not valid UTF-8"), "{faults:?}");
    for empty in ["[ ]", HEADER] {
        assert!(refusal(&deployment, empty).await.is_empty());
    }
    assert!(stored(&deployment, &org).await.is_empty());
}
