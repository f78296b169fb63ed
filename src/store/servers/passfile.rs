//! Looks a password up in libpq's password file. The driver's own reader knows neither `passfile`
//! nor several hosts, and logs a line that it cannot read, password and all.

use std::{env, fs, path::Path};

use super::host::Host;

/// From the named file, else from `~/.pgpass`.
pub fn password(named: Option<&str>, host: &Host, database: &str, user: &str) -> Option<String> {
    let port = host.port.to_string();
    let in_line = |line: &str| {
        let [its_host, its_port, its_database, its_user, password] = fields(line)?;
        let fits = |field: &str, value: &str| field == "*" || field == value;
        let here = fits(&its_host, &host.name) || (host.is_socket() && its_host == "localhost");
        (here && fits(&its_port, &port) && fits(&its_database, database) && fits(&its_user, user))
            .then_some(password)
    };
    let in_file = |path: &Path| read_private(path)?.lines().find_map(in_line);
    let found = named.and_then(|path| in_file(Path::new(path)));
    found.or_else(|| in_file(&env::home_dir()?.join(".pgpass")))
}

fn read_private(path: &Path) -> Option<String> {
    let metadata = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::mode(&metadata) & 0o077 != 0 {
        tracing::warn!("{} is ignored, since others have access to it: chmod 600", path.display());
        return None;
    }
    let bytes = fs::read(path).inspect_err(|why| tracing::warn!("{}: {why}", path.display()));
    Some(String::from_utf8_lossy(&bytes.ok()?).trim_start_matches('\u{feff}').to_owned())
}

/// A backslash escapes the next character, and the password runs to the end of the line.
fn fields(line: &str) -> Option<[String; 5]> {
    let (mut fields, mut characters) = (vec![String::new()], line.chars());
    while let Some(character) = characters.next() {
        match character {
            ':' if fields.len() < 5 => fields.push(String::new()),
            '\\' => fields.last_mut()?.extend(characters.next()),
            _ => fields.last_mut()?.push(character),
        }
    }
    fields.try_into().ok()
}
