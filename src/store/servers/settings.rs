//! Gathers libpq's parameters from the URL, then the service file, then the environment.

use std::{collections::BTreeMap, env, fs, io::ErrorKind, path::PathBuf};

use super::{
    parameters::{PARAMETERS, Parameter},
    url,
};
use crate::store::ConnectError::{self, Config};

/// Not `Debug`, since it holds passwords.
#[derive(Default)]
pub struct Settings(BTreeMap<&'static str, (String, Source)>);

enum Source {
    Url,
    ServiceFile,
    Variable(&'static str),
}

impl Settings {
    pub fn gather(url: &str) -> Result<Self, ConnectError> {
        let mut settings = Self::default();
        for (name, value) in url::parameters(url)? {
            let (name, mut value) = in_current_spelling(&name, value);
            // To go on without it would mean no TLS if it is a misspelt `sslmode`.
            let parameter = Parameter::named(name).ok_or_else(|| {
                let name = if url::has_secret_in_query(url) { "" } else { &format!(" {name}") };
                Config(format!(
                    "its URL has an unknown parameter{name}; accepted are those of libpq, such as \
                     sslmode, sslrootcert, host and connect_timeout"
                ))
            })?;
            if let ("options", Some(earlier)) = (name, settings.get(name)) {
                value = format!("{earlier} {value}");
            }
            settings.0.insert(parameter.name, (value, Source::Url));
        }
        settings.add_service()?;
        for &Parameter { name, variable: from, .. } in PARAMETERS {
            if let Some(value) = variable(from) {
                settings.0.entry(name).or_insert((value, Source::Variable(from)));
            }
        }
        if variable("PGREQUIRESSL").is_some_and(|value| value.starts_with('1')) {
            let require = ("require".to_owned(), Source::Variable("PGREQUIRESSL"));
            settings.0.entry("sslmode").or_insert(require);
        }
        for parameter in PARAMETERS {
            if let Some((value, _)) = settings.0.get(parameter.name) {
                parameter.check(value).map_err(|why| settings.invalid(parameter.name, &why.0))?;
            }
        }
        Ok(settings)
    }

    /// An empty value stands for the default.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|(value, _)| value.as_str()).filter(|value| !value.is_empty())
    }

    pub fn is(&self, name: &str, word: &str) -> bool {
        self.get(name).is_some_and(|value| value.eq_ignore_ascii_case(word))
    }

    pub fn is_from_environment(&self, name: &str) -> bool {
        matches!(self.0.get(name), Some((_, Source::Variable(_))))
    }

    /// What an error calls the parameter, so that the operator looks in the right place.
    pub fn label(&self, name: &str) -> String {
        match self.0.get(name).map(|(_, source)| source) {
            Some(Source::Variable(variable)) => (*variable).to_owned(),
            Some(Source::ServiceFile) => format!("the service file's {name}"),
            Some(Source::Url) | None => format!("its {name}"),
        }
    }

    /// `problem` continues a sentence that starts with the parameter's label.
    pub fn invalid(&self, name: &str, problem: &str) -> ConnectError {
        Config(format!("{} {problem}", self.label(name)))
    }

    fn add_service(&mut self) -> Result<(), ConnectError> {
        let setting = |name, from| self.get(name).map(str::to_owned).or_else(|| variable(from));
        let Some(service) = setting("service", "PGSERVICE") else { return Ok(()) };
        let own = setting("servicefile", "PGSERVICEFILE").map(PathBuf::from);
        let own = own.or_else(|| Some(env::home_dir()?.join(".pg_service.conf")));
        let shared = variable("PGSYSCONFDIR").unwrap_or_else(|| "/etc/postgresql-common".into());
        let heading = format!("[{service}]");
        for path in own.into_iter().chain([PathBuf::from(shared).join("pg_service.conf")]) {
            let text = match fs::read_to_string(&path) {
                Err(why) if why.kind() == ErrorKind::NotFound => continue,
                read => read.map_err(|why| Config(format!("{}: {why}", path.display())))?,
            };
            let mut lines = text.trim_start_matches('\u{feff}').lines().map(str::trim).zip(1..);
            if !lines.any(|(line, _)| line == heading) {
                continue;
            }
            let section = lines.take_while(|(line, _)| !line.starts_with('['));
            for (line, number) in section.filter(|(line, _)| !line.is_empty()) {
                if !line.starts_with('#') && self.add_service_line(line).is_none() {
                    let path = path.display();
                    return Err(Config(format!("{path}, line {number}: expected PARAMETER=VALUE")));
                }
            }
            return Ok(());
        }
        Err(Config(
            "its service, or PGSERVICE, is in no service file. Set PGSERVICEFILE".to_owned(),
        ))
    }

    fn add_service_line(&mut self, line: &str) -> Option<()> {
        let (name, value) = line.split_once('=').filter(|_| !line.contains('\0'))?;
        let (name, value) = in_current_spelling(name.trim(), value.trim().to_owned());
        let name = Parameter::named(name).filter(|_| name != "service")?.name;
        self.0.entry(name).or_insert((value, Source::ServiceFile));
        Some(())
    }
}

/// libpq still takes two older ways to ask for TLS.
fn in_current_spelling(name: &str, value: String) -> (&str, String) {
    match (name, value.as_str()) {
        ("ssl", "true") | ("requiressl", "1") => ("sslmode", "require".to_owned()),
        ("requiressl", "0") => ("sslmode", "prefer".to_owned()),
        _ => (name, value),
    }
}

/// One that is set but empty counts as unset.
fn variable(name: &str) -> Option<String> {
    let value = env::var_os(name).filter(|value| !value.is_empty())?;
    Some(value.to_string_lossy().into_owned())
}
