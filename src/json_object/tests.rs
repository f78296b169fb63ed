use proptest::prelude::*;
use serde_json::json;

use super::JsonObject;
use crate::{
    domain::{Mode, OrgId, Principal, PrincipalKind, Scope},
    seeded,
};

proptest! {
    #![proptest_config(seeded::config())]

    #[test]
    fn any_text_is_written_as_serde_writes_it(
        text in r#"[a-z]{0,40}[\x00-\x7f"\\é\u{2028}😀]{0,3}[a-z]{0,40}"#,
        is_given: bool,
    ) {
        let principal = Principal {
            kind: PrincipalKind::Key,
            id: text.as_str().into(),
            org_id: OrgId::new(&text),
            scope: Scope::SendingAccess,
            mode: Mode::Test,
        };
        let (text, principal) = is_given.then_some((text.as_str(), &principal)).unzip();
        let mut written = Vec::new();
        let mut object = JsonObject::begin(&mut written);
        object.flag("flag", is_given);
        object.principal(principal);
        object.text("text", text);
        prop_assert!(object.end());
        let expected = json!({ "flag": is_given, "principal": principal, "text": text });
        prop_assert_eq!(String::from_utf8(written).unwrap(), expected.to_string());
    }
}
