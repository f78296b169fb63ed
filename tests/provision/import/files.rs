use std::process::Command;

use super::{OldKey, file, import, stored};
use crate::support::{Deployment, python, start};

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[tokio::test]
async fn a_file_reads_the_same_however_it_was_saved() {
    let (deployment, server) = start().await;
    let savers: [fn(&str) -> Vec<u8>; 7] = [
        |text| text.trim_end().into(),
        |text| text.replace('\n', "\r").into(),
        |text| format!("\u{feff}{}\u{1a}", text.replace('\n', " \r\n\r\n\t")).into(),
        |text| text.replace('{', "\u{feff}{").into(),
        |text| utf16(&format!("\u{feff}{}", text.replace('\n', "\r\n")), u16::to_le_bytes),
        |text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        |text| utf16(text, u16::to_le_bytes),
    ];
    // Long enough that some characters straddle two reads.
    let name = "é🔑".repeat(100);
    for (index, save) in savers.into_iter().enumerate() {
        let org = deployment.org("enterprise").await;
        let keys: Vec<_> = (0..300).map(|_| OldKey::new(&org).and("name", &*name)).collect();
        assert_eq!(import(&deployment, save(&file(&keys))).await["imported"], 300, "form {index}");
        assert!(stored(&deployment, &org).await.iter().all(|key| key["name"] == name));
        assert_eq!(server.may(&keys[299].secret, "emails:send").await, "allow");
    }
}

#[tokio::test]
async fn a_line_ending_that_straddles_two_reads_counts_once() {
    let deployment = Deployment::new().await;
    deployment.write("keys.jsonl", format!(" {}nonsense", "\r\n".repeat(40_000)));
    let message = deployment.cli_error(&["key", "import", "keys.jsonl"]).await;
    assert!(message.contains("line 40001: "), "{message}");
}

#[tokio::test]
async fn values_read_the_same_however_they_were_typed() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let spellings: [fn(&str) -> String; 3] =
        [str::to_uppercase, |hex| format!("\\x{hex}"), |hex| format!(" 0x{hex} ")];
    let keys = spellings.map(|spell| {
        let key = OldKey::new(&format!(" {org} ")).and("mode", "LIVE").and("scope", "Full_Access");
        let digest = spell(key.line["sha256"].as_str().unwrap());
        key.and("sha256", digest).and("expires_at", "")
    });
    let output = deployment.run(&["key", "import", "-"], file(&keys)).await;
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    for key in &keys {
        assert_eq!(server.may(&key.secret, "domains:write").await, "allow");
    }
}

#[tokio::test]
#[ignore = "needs Python, for a pseudo-terminal"]
async fn a_terminal_shows_progress() {
    let deployment = Deployment::new().await;
    deployment.write("keys.jsonl", file(&[OldKey::new(&deployment.org("pro").await)]));
    let output = Command::new(python())
        .args(["-c", "import pty, sys; pty.spawn(sys.argv[1:])"])
        .args([env!("CARGO_BIN_EXE_sendry-authz"), "key", "import"])
        .arg(deployment.path("keys.jsonl"))
        .envs([("SENDRY_AUTHZ_DATABASE_URL", &*deployment.database.url), ("TERM", "xterm")])
        .output()
        .unwrap();
    let shown = String::from_utf8_lossy(&output.stdout);
    assert!(shown.contains("importing") && shown.contains(r#"{"imported":1,"#), "{output:?}");
}
