//! Which database a command uses, settings from files, and misspelt variables.

use std::{fs, process::Command};

use sendry_authz::store::{DatabaseIdentity, DatabaseOptions};
use tempfile::TempDir;

use crate::support::{Deployment, Server};

const URL: &str = "SENDRY_AUTHZ_DATABASE_URL";
const URL_FILE: &str = "SENDRY_AUTHZ_DATABASE_URL_FILE";

fn command(folder: &TempDir, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sendry-authz"));
    command.args(line.split(' ')).current_dir(folder).env_clear();
    command
}

/// Whether it succeeded, and its standard error.
fn run(folder: &TempDir, line: &str, variables: &[(&str, &str)]) -> (bool, String) {
    let output = command(folder, line).envs(variables.iter().copied()).output().unwrap();
    (output.status.success(), String::from_utf8(output.stderr).unwrap())
}

fn default_file(folder: &TempDir) -> String {
    folder.path().canonicalize().unwrap().join("sendry-authz.db").display().to_string()
}

#[test]
fn in_the_wrong_folder_a_command_names_its_database() {
    let folder = TempDir::new().unwrap();
    let file = default_file(&folder);
    let each_look_up_fails = || {
        for line in [
            "key revoke key_a",
            "key list --org org_a",
            "key create --org org_a --name A",
            "service revoke svc_a",
            "org suspend org_a",
            "user disable usr_a",
            "member remove --org org_a --user usr_a",
        ] {
            let (succeeded, message) = run(&folder, line, &[]);
            assert!(!succeeded && message.contains(&file), "{line}: {message}");
        }
    };
    each_look_up_fails();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);

    let (succeeded, message) = run(&folder, "service create --name A", &[]);
    assert!(succeeded && message.contains(&format!("created the SQLite database {file}")));
    assert_eq!(run(&folder, "service create --name B", &[]), (true, String::new()));
    each_look_up_fails();
}

#[tokio::test]
async fn the_server_logs_its_database() {
    let folder = TempDir::new().unwrap();
    for is_new in [true, false] {
        let log = Server::start(command(&folder, "serve"), "none").await.log();
        assert!(log.contains(&format!("using the SQLite database {}", default_file(&folder))));
        assert_eq!(log.contains("created the"), is_new, "{log}");
    }
}

#[test]
fn a_postgres_database_is_named_without_its_password() {
    for (url, ending) in [
        ("postgres://me:hunter2@db:5432/authz?sslmode=require", " postgres://db:5432/authz"),
        ("postgresql://me:a@hunter2@one,two/authz", " postgres://one,two/authz"),
        ("postgres:///authz?password=hunter2&host=/run", " postgres:///authz?host=/run"),
        ("postgres://me:hunter2?x@db/authz", "a PostgreSQL database"),
        ("postgres://db/authz?password=a@hunter2", "a PostgreSQL database"),
    ] {
        let name = DatabaseIdentity::of(&DatabaseOptions::new(url)).to_string();
        assert!(name.ends_with(ending) && !name.contains("hunter2"), "{name}");
    }
}

#[test]
fn the_database_url_can_come_from_a_file_however_it_was_saved() {
    let folder = TempDir::new().unwrap();
    let utf16 = "\u{feff}sqlite://d.db\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (contents, made) in [
        (b"sqlite://a.db".to_vec(), "a.db"),
        (b"sqlite://b.db\n".to_vec(), "b.db"),
        ("\u{feff}sqlite://c.db\r\n\r\n".into(), "c.db"),
        (utf16, "d.db"),
    ] {
        fs::write(folder.path().join("url"), contents).unwrap();
        let (succeeded, message) = run(&folder, "org list", &[(URL_FILE, "url"), (URL, "")]);
        assert!(succeeded && folder.path().join(made).exists(), "{message}");
        assert!(!message.contains("not a setting"), "{message}");
    }
    for line in ["org list --database-url sqlite://a.db", "--database-url sqlite://a.db org list"] {
        assert_eq!(run(&folder, line, &[(URL_FILE, "missing")]), (true, String::new()));
    }
    for line in ["org list --database-url-file url", "--database-url-file url org list"] {
        assert_eq!(run(&folder, line, &[(URL, "mysql://x")]), (true, String::new()));
    }
}

#[test]
fn a_bad_secret_file_is_an_error_and_never_the_default_database() {
    let folder = TempDir::new().unwrap();
    let large = "hunter2".repeat(10_000);
    for (name, text) in [("empty", "\n"), ("two", "hunter2\nhunter2\n"), ("large", &large)] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    for (path, url, cause) in [
        ("missing", "", "cannot use missing"),
        ("empty", "", "is empty"),
        ("two", "", "one line"),
        ("large", "", "larger than"),
        ("postgres://me:hunter2@127.0.0.1/db", "", "must be the path"),
        ("two", "sqlite://a.db", "not both"),
    ] {
        let (succeeded, message) = run(&folder, "org list", &[(URL_FILE, path), (URL, url)]);
        assert!(!succeeded && message.contains(cause) && message.contains(URL_FILE), "{message}");
        assert!(!message.contains("hunter2"), "{message}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 3);
}

#[tokio::test]
async fn the_target_of_a_copy_can_come_from_a_file() {
    let (deployment, folder) = (Deployment::new().await, TempDir::new().unwrap());
    assert!(run(&folder, "org list", &[]).0);
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let at = silent.local_addr().unwrap().to_string();
    fs::write(folder.path().join("to"), format!("postgres://me:hunter2@{at}/db\n")).unwrap();
    let line = "database copy --database-timeout=20ms";
    let (_, message) = run(&folder, line, &[("SENDRY_AUTHZ_TO_FILE", "to")]);
    assert!(message.contains(&at) && !message.contains("hunter2"), "{message}");
    assert!(deployment.cli_error(&["database", "copy"]).await.contains("--to"));
}

#[test]
fn an_unknown_variable_gets_a_warning_unless_kubernetes_set_it() {
    let folder = TempDir::new().unwrap();
    let quiet = [
        ("SENDRY_AUTHZ_LISTEN", "127.0.0.1:0"),
        ("SENDRY_AUTHZ_DEMO", ""),
        ("SENDRY_AUTHZ_SERVICE_HOST", "127.0.0.1"),
        ("SENDRY_AUTHZ_SERVICE_PORT", "80"),
        ("SENDRY_AUTHZ_SERVICE_PORT_HTTP_ALT", "80"),
        ("SENDRY_AUTHZ_PORT", "tcp://127.0.0.1:80"),
        ("SENDRY_AUTHZ_PORT_80_TCP", "tcp://127.0.0.1:80"),
        ("SENDRY_AUTHZ_PORT_80_TCP_PORT", "80"),
        ("SENDRY_AUTHZ_DB_PORT", "tcp://127.0.0.1:5432"),
        ("SENDRY_AUTHZ_DB_PORT_5432_TCP_ADDR", "127.0.0.1"),
    ];
    assert_eq!(run(&folder, "init .", &quiet), (true, String::new()));
    let wrong = [("SENDRY_AUTHZ_DATABSE_URL", "hunter2"), ("SENDRY_AUTHZ_PORT", "9000")];
    let (succeeded, message) = run(&folder, "init .", &wrong);
    assert!(succeeded && !message.contains("hunter2"), "{message}");
    assert!(wrong.iter().all(|(name, _)| message.contains(&format!("{name} is not a setting"))));
    assert!(message.contains(&format!("did you mean {URL}?")), "{message}");
}
