//! The policy folders of the workloads.

use std::{fs, path::Path};

use serde_json::json;

use crate::{Result, data::org_id, examples::files_with_examples, workloads::Rules};

const TENANTS: usize = 10_000;
const SCHEMA: &str = "entities/schema.cedarschema";
const ON_THE_LIST: &str = r#"forbid (principal is Key, action, resource)
    when { List::"blocked".items.contains(principal.name) };"#;
const ON_THE_SERIAL: &str =
    "forbid (principal, action, resource) when { context has serial && context.serial < 0 };";

/// `is_uncached` adds a rule on `context.serial`.
pub fn write(folder: &Path, rules: Rules, is_uncached: bool) -> Result<()> {
    let mut files = files_with_examples(match rules {
        Rules::Examples(names) => names,
        Rules::OwnData(_) => &["high-risk-org", "quarantined-key"],
        _ => &[],
    });
    let mut schema = files.remove(SCHEMA).ok_or("no schema")?;
    let mut add = |name: &str, text: String| files.insert(name.to_owned(), text);
    if is_uncached {
        schema = schema.replace("ip?: ipaddr,", "ip?: ipaddr, serial?: Long,");
        add("policies/serial.cedar", ON_THE_SERIAL.to_owned());
    }
    match rules {
        Rules::Tenants => drop(add("policies/tenants.cedar", tenant_rules("203.0.113.0/24"))),
        Rules::RateLimited => {
            drop(add("entities/plans.json", include_str!("../../examples/plans.json").to_owned()))
        }
        Rules::OwnData(length) => {
            schema += "entity List { items: Set<String> };";
            let items: Vec<String> =
                (0..length).map(|number| format!("blocked {number}")).collect();
            let uid = json!({ "type": "List", "id": "blocked" });
            let list = json!([{ "uid": uid, "attrs": { "items": items }, "parents": [] }]);
            add("entities/data/blocked.json", list.to_string());
            add("policies/list.cedar", ON_THE_LIST.to_owned());
        }
        Rules::Shipped | Rules::Examples(_) => {}
    }
    add(SCHEMA, schema);
    for (name, text) in files {
        let path = folder.join(name);
        path.parent().map(fs::create_dir_all).transpose()?;
        fs::write(path, text)?;
    }
    Ok(())
}

/// One rule for each organization, those of the keys among them.
pub fn tenant_rules(network: &str) -> String {
    let rule = |number| {
        let org = org_id(number);
        format!(
            "@id(\"{org}\") forbid (principal in Org::\"{org}\", action, resource)\n\
             when {{ context has ip && context.ip.isInRange(ip(\"{network}\")) }};\n"
        )
    };
    (0..TENANTS).map(rule).collect()
}
